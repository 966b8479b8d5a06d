// Package protocol is a Babel speaker (RFC 8966) with source-specific routes
// (RFC 9079), IPv4 via IPv6 (RFC 9229), the delay metric (RFC 9616) and MAC
// authentication (RFC 8967). It has no socket, clock or goroutine, so whole
// networks of Routers run in virtual time.
//
// # Driving a Router
//
// Time is a Duration from any fixed, earlier origin. One turn of the caller's
// loop goes:
//
//  1. Tell the Router what happened: Receive, SetInterface, Originate and so on.
//  2. Take Changes and apply them to the kernel. Pass each failure to Refuse.
//  3. Call Advance, and send the packets that it gives.
//  4. Sleep until Deadline, or until something happens.
//
// Nothing is announced or acknowledged before step 3, so neighbours hear only
// of routes that the kernel holds.
//
// # Data model
//
// An entry stands for one (destination, source) pair. It lists the routes that
// neighbours offer for it, and our feasibility distances, one per router-id.
// An event only edits routes and marks their entries dirty. Changes then
// settles each dirty entry: it selects a route, and marks the entry on the
// interfaces that must hear of it. Advance turns those marks into Updates,
// reading the table as it is then, so queues cannot grow or go stale.
//
// Routes have no timers of their own. Each page of the table knows its
// earliest deadline, and only pages that are due are swept.
//
// # Words
//
// Most names are those of RFC 8966. These are our own:
//
//   - adopted: left in the kernel by our earlier process (restart.go).
//   - airtime: a radio link's budget for packets beyond the periodic ones (airtime.go).
//   - audit: asking a restarted neighbour for the routes that it has not repeated.
//   - checkpoint: an Acknowledgment Request that paces a run (checkpoint.go).
//   - comeback: a neighbour's restart, as we see it (comeback.go).
//   - crossed: of a retraction, sent so soon after an Update that it may overtake it.
//   - crowd: more than two neighbours on one link.
//   - doubted: of a neighbour on a radio, avoided while it does not answer (probe.go).
//   - dump: all our routes, announced on one link.
//   - early Hello: one sent ahead of time, to carry an IHU or a greeting.
//   - edition: the number of an entry's latest urgent Update.
//   - good news: a learnt route that is new or better, and so may wait (gather.go).
//   - greeting: early Hellos and a dump, for a new neighbour (greeting.go).
//   - invited: told by an IHU that we hear it, and so free to route through us.
//   - lag: the longest that a neighbour has lately taken to answer a probe (lag.go).
//   - lull: a silence of a whole radio channel.
//   - meeting: the first seconds of our restart, when not every neighbour is known.
//   - outdated: of a selected route, kept although its latest Update is unfeasible.
//   - pin: the next hop that an adopted entry must keep until it is relearnt (pin.go).
//   - poll: a Route Request for a route that is about to expire, or is pinned.
//   - probe: an Acknowledgment Request that only tests for life (probe.go).
//   - ration: a burst of something, and then one at a time.
//   - receipt: the wait for the Acknowledgments of one packet (receipt.go).
//   - released: lost, and past its hold time (hold.go).
//   - rewind: to take a feasibility distance back to a much older seqno (rewind.go).
//   - run: the packets that a link sends without a pause.
//   - settle: to select an entry's route, and act on the outcome (selection.go).
//   - starving: left with unfeasible routes only.
//   - sweep: to run the deadlines of a page of entries (sweep.go).
//   - tick: a coarse time that fits in 32 bits.
//   - trial: a lone probe, to learn whether a neighbour answers at all (watch.go).
//   - watch: what decides when to begin probing (watch.go).
//   - window: how much may be sent beyond what neighbours have acknowledged (window.go).
//   - worth: how much of the airtime must be left after a packet is paid for.
package protocol
