package agent

import (
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/poll"
	"shinar/protocol"
)

const never = protocol.Never

type ending uint8

const (
	running ending = iota
	stopping
	restarting
)

type loop struct {
	poller  *poll.Poller
	calls   chan func()
	stopped chan struct{}
	ending  ending
}

// now is monotonic: routers boot with a wrong clock, and then step it.
func (a *agent) now() time.Duration { return time.Since(a.started) }

// run is the loop. Each step of a turn does a bounded amount of work, so that
// none can make a Hello late.
func (a *agent) run() error {
	defer close(a.stopped)
	send := a.send
	a.observe()
	for a.ending == running {
		if err := a.poller.Wait(a.deadline() - a.now()); err != nil { // calls receive and followKernel
			return err
		}
		a.observe()
		a.runTimers(a.now())
		a.forward()
		a.router.Advance(a.now(), send)
		a.publishRoutes()
		a.noteLimits()
		a.keepState()
		select {
		case call := <-a.calls:
			a.observe() // a subscriber's first call reads the state that its events go on from
			call()
		default:
		}
	}
	return nil
}

func deadlineOf(at time.Duration, ok bool) time.Duration {
	if !ok {
		return never
	}
	return at
}

func (a *agent) deadline() time.Duration {
	if len(a.calls) > 0 {
		return 0
	}
	return min(a.router.Deadline(), deadlineOf(a.kernel.Deadline()), a.uplinks.deadline(),
		a.reopenAt, a.forwarder.retryAt, a.identity.saveAt)
}

func (a *agent) runTimers(now time.Duration) {
	if now >= deadlineOf(a.kernel.Deadline()) {
		a.followKernel()
	}
	if now >= a.uplinks.deadline() {
		a.advanceUplinks(now)
	}
	if now >= a.reopenAt {
		a.syncInterfaces()
	}
	if now >= a.forwarder.retryAt {
		a.retryRefused()
	}
}

// followKernel acts on the changes that others have made in the kernel.
func (a *agent) followKernel() {
	changes := a.kernel.Poll(a.now())
	a.refuse(changes.Refused)
	if changes.Links {
		a.followLinks()
	}
	defaults := false
	for _, dst := range changes.Foreign {
		a.originate(dst)
		a.retryOccupied(dst)
		defaults = defaults || dst.Bits() == 0
	}
	if defaults {
		a.syncUplinks()
	}
}

// followLinks brings in line all that depends on links, their addresses and
// their names.
func (a *agent) followLinks() {
	renamed := a.readLinks()
	a.syncInterfaces()
	a.syncAddresses()
	a.syncUplinks()
	if renamed && a.config.Filters.Redistribute.UsesLinks() {
		a.originateAll()
	}
	if renamed && a.config.Filters.Install.UsesLinks() {
		a.router.Reinstall()
	}
	a.retryRefused()
}

// call has the loop run f, and waits for it. It is for other goroutines.
func (a *agent) call(f func()) error {
	done := make(chan struct{})
	select {
	case a.calls <- func() { f(); close(done) }:
		a.poller.Wake()
	case <-a.stopped:
		return report.ErrStopped
	}
	select {
	case <-done:
		return nil
	case <-a.stopped:
		return report.ErrStopped
	}
}
