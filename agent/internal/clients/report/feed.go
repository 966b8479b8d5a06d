package report

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
)

// Action is what happened to the subject of an event.
type Action string

const (
	Add    Action = "add"
	Change Action = "change"
	Remove Action = "remove"
)

// Event is one change. It has exactly one subject, given whole: as it is now,
// or as it last was if it is gone. Subscribers share an event and must not
// alter it.
type Event struct {
	Action    Action     `json:"action"`
	Interface *Interface `json:"interface,omitzero"`
	Neighbour *Neighbour `json:"neighbour,omitzero"`
	Route     *Route     `json:"route,omitzero"`
	Source    *Source    `json:"source,omitzero"` // added as it gains an exit, removed as it loses the last
	Uplink    *Uplink    `json:"uplink,omitzero"`

	Deprecation   *Deprecation     `json:"deprecation,omitzero"`
	HomenetRouter *HomenetRouter   `json:"homenet_router,omitzero"`
	HomenetLink   *HomenetLink     `json:"homenet_link,omitzero"`
	Delegated     *DelegatedPrefix `json:"delegated,omitzero"`
}

// Topics is a set of the kinds of subject that events have.
type Topics uint32

const (
	TopicInterfaces Topics = 1 << iota
	TopicNeighbours
	TopicRoutes
	TopicSources
	TopicUplinks
	TopicDeprecations
	TopicHomenet

	AllTopics Topics = 1<<iota - 1
)

func (e *Event) topic() Topics {
	switch {
	case e.Interface != nil:
		return TopicInterfaces
	case e.Neighbour != nil:
		return TopicNeighbours
	case e.Route != nil:
		return TopicRoutes
	case e.Source != nil:
		return TopicSources
	case e.Deprecation != nil:
		return TopicDeprecations
	case e.HomenetRouter != nil, e.HomenetLink != nil, e.Delegated != nil:
		return TopicHomenet
	}
	return TopicUplinks
}

const (
	// MaxBacklog is how many events a subscriber may fall behind. Subscribers
	// share their events, so it bounds the memory of all of them together.
	MaxBacklog = 1 << 14

	// batchSize bounds what a subscriber that has stalled still holds.
	batchSize = 64
)

// ErrOverflow ends a subscription that fell more than MaxBacklog behind.
var ErrOverflow = errors.New("changes came faster than they were read")

// Feed hands events from the event loop to subscribers and never waits for
// them. Its zero value is ready for use.
type Feed struct {
	wanted atomic.Uint32 // the union of the subscribers' topics

	mu          sync.Mutex // also guards each subscriber's queue and err
	subscribers []*Subscription
}

// Wants reports whether anyone follows one of the topics. Ask before building
// an event: this costs one atomic load.
func (f *Feed) Wants(topics Topics) bool {
	return Topics(f.wanted.Load())&topics != 0
}

// Publish queues an event for those who follow its topic.
func (f *Feed) Publish(e *Event) {
	topic := e.topic()
	f.mu.Lock()
	defer f.mu.Unlock()
	// Backwards, because end removes from the slice.
	for i := len(f.subscribers) - 1; i >= 0; i-- {
		switch s := f.subscribers[i]; {
		case s.topics&topic == 0:
		case len(s.queue) == MaxBacklog:
			s.end(ErrOverflow)
		default:
			s.queue = append(s.queue, e)
			s.wake()
		}
	}
}

// Subscribe follows the topics from now on, until the subscription is closed.
func (f *Feed) Subscribe(topics Topics) *Subscription {
	s := &Subscription{feed: f, topics: topics, ready: make(chan struct{}, 1)}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.subscribers = append(f.subscribers, s)
	f.wanted.Or(uint32(topics))
	return s
}

// Subscription is one reader's queue of events.
type Subscription struct {
	feed   *Feed
	topics Topics
	ready  chan struct{}
	queue  []*Event
	err    error
}

// Next waits for events and returns them in order. It fails when ctx is done,
// after Close, or with ErrOverflow; a reader that wants to go on then
// subscribes afresh and reads the state again.
func (s *Subscription) Next(ctx context.Context) ([]*Event, error) {
	for ctx.Err() == nil {
		if events, err := s.take(); len(events) > 0 || err != nil {
			return events, err
		}
		select {
		case <-s.ready:
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

// Drain returns the events that are waiting, and does not wait for any.
func (s *Subscription) Drain() []*Event {
	s.feed.mu.Lock()
	defer s.feed.mu.Unlock()
	events := s.queue
	s.queue = nil
	return events
}

func (s *Subscription) take() ([]*Event, error) {
	s.feed.mu.Lock()
	defer s.feed.mu.Unlock()
	n := min(len(s.queue), batchSize)
	events := slices.Clone(s.queue[:n])
	clear(s.queue[:n])
	s.queue = s.queue[n:]
	if len(s.queue) == 0 {
		s.queue = nil
	}
	return events, s.err
}

// Close ends the subscription. It may be called more than once.
func (s *Subscription) Close() {
	s.feed.mu.Lock()
	defer s.feed.mu.Unlock()
	if s.err == nil {
		s.end(context.Canceled)
	}
}

// end needs the feed's lock.
func (s *Subscription) end(err error) {
	s.queue, s.err = nil, err
	s.wake()
	f := s.feed
	i := slices.Index(f.subscribers, s)
	f.subscribers = slices.Delete(f.subscribers, i, i+1)
	var wanted Topics
	for _, other := range f.subscribers {
		wanted |= other.topics
	}
	f.wanted.Store(uint32(wanted))
}

func (s *Subscription) wake() {
	select {
	case s.ready <- struct{}{}:
	default:
	}
}
