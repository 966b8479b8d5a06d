package babeldsock

import (
	"context"
	"errors"
	"fmt"

	"shinar/agent/internal/clients/report"
)

// dump writes every table.
func (s *session) dump() error {
	if err := s.dumpInterfaces(); err != nil {
		return err
	}
	if err := s.dumpNeighbours(); err != nil {
		return err
	}
	if err := s.dumpRoutes(report.OriginLocal); err != nil {
		return err
	}
	return s.dumpRoutes(report.OriginLearnt)
}

func (s *session) dumpInterfaces() error {
	doc, err := s.daemon.Interfaces()
	for i := range doc.Interfaces {
		_ = s.show(interfaceEntry(&doc.Interfaces[i])) // the reply's Flush reports it
	}
	return err
}

func (s *session) dumpNeighbours() error {
	doc, err := s.daemon.Neighbours()
	for i := range doc.Neighbours {
		_ = s.show(neighbourEntry(&doc.Neighbours[i])) // the reply's Flush reports it
	}
	return err
}

// dumpRoutableNeighbours writes those through which some route is installed.
func (s *session) dumpRoutableNeighbours() error {
	used := make(map[entryID]bool)
	err := s.walkInstalled(func(r *report.Route) error {
		used[identify(r.Neighbour, r.Interface)] = true
		return nil
	})
	if err != nil {
		return err
	}
	doc, err := s.daemon.Neighbours()
	for i := range doc.Neighbours {
		if e := neighbourEntry(&doc.Neighbours[i]); used[e.id] {
			_ = s.show(e) // the reply's Flush reports it
		}
	}
	return err
}

func (s *session) dumpRoutes(origin report.Origin) error {
	return report.WalkRoutes(s.daemon, report.RouteFilter{Origin: origin}, s.showRoute)
}

func (s *session) walkInstalled(visit func(*report.Route) error) error {
	return report.WalkRoutes(s.daemon, report.RouteFilter{Origin: report.OriginLearnt}, func(r *report.Route) error {
		if !r.Installed {
			return nil
		}
		return visit(r)
	})
}

func (s *session) showRoute(r *report.Route) error {
	if e, ok := routeEntry(r); ok {
		return s.show(e)
	}
	return nil
}

// show writes a line of a dump.
func (s *session) show(e entry) error {
	if s.view != nil {
		// A route that goes and comes back during a walk can be on two pages.
		if _, known := s.view[e.id]; known && s.stopRelay == nil {
			return nil
		}
		s.view.note(e)
	}
	_, err := fmt.Fprintln(s.out, "add", e.line)
	return err
}

// monitor writes a dump, and has the changes follow its reply.
func (s *session) monitor(ctx context.Context) error {
	if s.stopRelay != nil {
		return s.dump()
	}
	// This comes before the dump, so that no change falls between the two.
	changes := s.daemon.Subscribe(report.TopicInterfaces | report.TopicNeighbours | report.TopicRoutes)
	s.view = make(view)
	if err := s.dump(); err != nil {
		changes.Close()
		s.view = nil
		return err
	}
	missed := s.view.missed(changesOf(changes.Drain()))
	ctx, s.stopRelay = context.WithCancel(ctx)
	s.relays.Go(func() {
		defer changes.Close()
		err := s.relay(ctx, missed, changes)
		if errors.Is(err, report.ErrOverflow) {
			s.warn("hung up on a monitoring client", "error", err)
		}
		if !errors.Is(err, context.Canceled) {
			s.conn.Close() // the protocol has no way to tell of a gap
		}
	})
	return nil
}

func (s *session) relay(ctx context.Context, first []change, rest *report.Subscription) error {
	for changes := first; ; {
		if err := s.tell(ctx, changes); err != nil {
			return err
		}
		events, err := rest.Next(ctx)
		if err != nil {
			return err
		}
		changes = changesOf(events)
	}
}

func (s *session) tell(ctx context.Context, changes []change) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return err // nothing may follow the reply to unmonitor
	}
	for _, c := range changes {
		if verb := s.view.follow(c); verb != "" {
			fmt.Fprintln(s.out, verb, c.line)
		}
	}
	return s.out.Flush()
}

func (s *session) unmonitor() {
	if s.stopRelay != nil {
		s.stopRelay()
		s.stopRelay, s.view = nil, nil
	}
}
