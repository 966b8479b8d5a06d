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
package protocol
