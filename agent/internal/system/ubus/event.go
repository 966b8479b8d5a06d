package ubus

import "fmt"

// Handler takes an event or a notification. It runs on the goroutine that reads
// the connection, so it must neither wait nor use the connection.
type Handler func(name string, data Fields)

// addHandler adds the nameless object that events and notifications are sent to.
func (c *Conn) addHandler(handle Handler) (objectID, error) {
	answer, err := c.ask(message{kind: msgAddObject}, func(m *message) {
		handle(m.method, m.data)
		c.finish(m, 0)
	})
	if err != nil {
		return 0, err
	}
	return answer.object, nil
}

// Send broadcasts an event.
func (c *Conn) Send(name string, data any) error {
	if _, err := c.invoke(eventObject, "send", map[string]any{"id": name, "data": data}); err != nil {
		return fmt.Errorf("ubus send %s: %w", name, err)
	}
	return nil
}

// Listen hears the events whose name fits the pattern, which may end in "*".
func (c *Conn) Listen(pattern string, handle Handler) error {
	id, err := c.addHandler(handle)
	if err == nil {
		// ubusd takes the id only as a 32-bit integer, and those are signed.
		_, err = c.invoke(eventObject, "register", map[string]any{"object": int32(id), "pattern": pattern})
	}
	if err != nil {
		return fmt.Errorf("ubus listen %s: %w", pattern, err)
	}
	return nil
}

// Subscriber takes the notifications of one object. It is for one goroutine.
type Subscriber struct {
	conn       *Conn
	id, target objectID
}

// NewSubscriber returns a subscriber that has yet to subscribe.
func (c *Conn) NewSubscriber(handle Handler) (*Subscriber, error) {
	id, err := c.addHandler(handle)
	if err != nil {
		return nil, fmt.Errorf("ubus subscribe: %w", err)
	}
	return &Subscriber{conn: c, id: id}, nil
}

// Subscribe subscribes to the object that now has the name, unless it already
// has. A subscription ends when its object goes, so call it again on the event
// ubus.object.add. If there is no such object, the error wraps ErrNotFound.
func (s *Subscriber) Subscribe(object string) error {
	target, err := s.conn.lookup(object)
	if err == nil && target != s.target {
		_, err = s.conn.ask(message{kind: msgSubscribe, object: s.id, target: target}, nil)
	}
	if err != nil {
		return fmt.Errorf("ubus subscribe %s: %w", object, err)
	}
	s.target = target
	return nil
}
