package agent

import (
	"time"

	"shinar/agent/internal/routing/exits"
	"shinar/protocol"
)

// run is the loop. Each step of a turn does a bounded amount of work, so that
// none can make a Hello late.
func (a *agent) run() error {
	defer a.calls.Close()
	send := a.transport.Send
	a.events.Observe(a.router)
	for a.ending == running {
		// Waiting hands packets to the protocol, and notifications to followKernel.
		if err := a.poller.Wait(a.deadline() - a.now()); err != nil {
			return err
		}
		a.events.Observe(a.router)
		a.runTimers(a.now())
		a.advanceHomenet()

		// The kernel has each route, or has refused it, before any is announced.
		a.forward()
		a.router.Advance(a.now(), send)

		a.events.Flush()
		if a.exits.TakeChanged() {
			a.events.Sources(a.view.ServedSources())
			a.lans.Touch()
		}
		if a.now() >= a.lans.Deadline() {
			a.syncLANs()
		}
		if a.now() >= a.adverts.Deadline() {
			a.sendOnLANs(a.adverts.Advance(a.now()))
		}
		for _, limit := range a.limits.NoteProtocol(a.now(), a.router.Stats()) {
			a.log.Warn("limit reached: newcomers are refused", "limit", limit)
		}
		a.keepState()
		if a.calls.Waiting() {
			a.events.Observe(a.router) // a subscriber's first call reads the state that its events go on from
			a.calls.Serve()
		}
	}
	return nil
}

func (a *agent) deadline() time.Duration {
	if a.calls.Waiting() {
		return 0
	}
	return min(
		a.router.Deadline(), orNever(a.kernel.Deadline()), orNever(a.uplinks.Deadline()), a.exits.Deadline(),
		a.transport.Deadline(), a.forwarding.Deadline(), a.lans.Deadline(), a.adverts.Deadline(), a.identity.Deadline(),
		a.homenet.Deadline(),
	)
}

func orNever(at time.Duration, ok bool) time.Duration {
	if !ok {
		return protocol.Never
	}
	return at
}

func (a *agent) runTimers(now time.Duration) {
	if now >= orNever(a.kernel.Deadline()) {
		a.followKernel()
	}
	if now >= orNever(a.uplinks.Deadline()) && a.uplinks.Advance(now) {
		a.followUplinks()
	}
	if now >= a.exits.Deadline() {
		a.applyAgain(a.exits.Expire(now))
	}
	if now >= a.transport.Deadline() {
		a.runBabel()
	}
	if now >= a.forwarding.Deadline() {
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
	if changes.Links && a.homenet.Enabled() {
		a.bus.ReadAgain()
	}
	defaults := false
	for _, dst := range changes.Foreign {
		a.originate(dst)
		a.applyAgain(a.forwarding.Touched(a.now(), dst))
		defaults = defaults || dst.Bits() <= exits.WideBits
	}
	if defaults {
		a.syncUplinks()
	}
}

// followLinks brings in line all that depends on links, their addresses and
// their names.
func (a *agent) followLinks() {
	renamed := a.syncLinks()
	for _, dst := range a.origins.SetAddresses(&a.links) {
		a.originate(dst)
	}
	a.syncUplinks()
	if renamed && a.config.Filters.Redistribute.UsesLinks() {
		a.originateAll()
	}
	if renamed && a.config.Filters.Install.UsesLinks() {
		a.router.Reinstall()
	}
	a.retryRefused()
	a.lans.Touch()
}
