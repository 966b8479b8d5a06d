package protocol

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"shinar/protocol/internal/store"
	"shinar/protocol/wire"
)

// A Router is one Babel speaker. It is not safe for concurrent use.
type Router struct {
	config   Config
	random   rand.Source
	observer Observer
	now      time.Duration

	seqno        wire.Seqno
	seqnoGuessed bool // until a neighbour's request tells how far we had come
	interfaces   []*iface

	table
	dirty     store.Set[entryRef] // to be settled
	refused   store.Set[entryRef] // have a route that the kernel refused
	released  store.Set[entryRef] // lost, and past their hold time
	edition   uint16              // counts urgent announcements
	turn      uint
	quota     int // entries that may still be announced in this turn
	gathering gathering
	restart   restart
	stats     Stats

	// Scratch space, kept so that a turn allocates nothing.
	parser  wire.Parser
	out     writer
	changes []Change
	batch   []entryRef
}

// A Packet is the payload of a UDP datagram, with its addresses, which have
// no zone. Babel's port is at both ends.
type Packet struct {
	Interface int
	From, To  netip.Addr
	Data      []byte
}

// New returns a Router with no interface and a random seqno. It draws jitter
// and nonces from random, which must be unpredictable if keys are used.
func New(config Config, random rand.Source) *Router {
	r := &Router{random: random, table: newTable(), seqno: wire.Seqno(random.Uint64()), seqnoGuessed: true}
	r.out.router = r
	r.SetConfig(config)
	return r
}

// SetConfig changes the configuration. Routes past a lowered limit are kept.
func (r *Router) SetConfig(config Config) {
	if !config.Group.IsValid() {
		config.Group = wire.Group()
	}
	if config.Port == 0 {
		config.Port = wire.Port
	}
	old := r.config
	r.config = config
	if config.RouterID != old.RouterID || config.V4ViaV6 != old.V4ViaV6 {
		r.dirty.AddAll(&r.live)
	}
	if config.ReflectMetric != old.ReflectMetric {
		r.Reinstall()
	}
}

// Seqno returns the seqno of the routes that we originate.
func (r *Router) Seqno() wire.Seqno { return r.seqno }

// SetSeqno continues from an earlier run. The seqno must be no older than the
// last one announced with this router-id.
func (r *Router) SetSeqno(seqno wire.Seqno) { r.seqno, r.seqnoGuessed = seqno, false }

// Originate announces a route of our own, which outranks any that is learnt.
// It reports false for a key that Babel does not route.
func (r *Router) Originate(key wire.Key, metric wire.Metric) bool {
	if !Routable(key) || metric == wire.Infinity {
		return false
	}
	ref, e := r.ensureEntry(key)
	if !e.local {
		r.stats.Local++
	} else if e.localMetric == metric {
		return true
	} else if metric > e.localMetric && isLargeChange(e.localMetric, metric) {
		r.renewSeqno(e)
	}
	e.local, e.localMetric = true, metric
	e.announced = e.announced || r.Restarting()
	r.dirty.Add(ref)
	return true
}

// Withdraw undoes Originate.
func (r *Router) Withdraw(key wire.Key) {
	if ref, e := r.findEntry(key); e != nil && e.local {
		e.local = false
		r.stats.Local--
		r.dirty.Add(ref)
	}
}

// Advance runs the timers that are due, and passes what is ready to leave to
// send. A Packet's Data is valid only during that call.
func (r *Router) Advance(now time.Duration, send func(Packet)) {
	r.now, r.out.send = now, send
	r.sweep()
	r.advanceRestart()
	// The links take turns at being first to the quota.
	r.quota, r.turn = announceQuota, r.turn+1
	for at := range r.interfaces {
		i := r.interfaces[(r.turn+uint(at))%uint(len(r.interfaces))]
		r.checkNeighbours(i)
		r.sendChallenges(i)
		r.sendHellos(i)
		r.sendUpdates(i)
		r.sendTableRequest(i)
		// After the Updates: a neighbour must see our retraction before our
		// request, or it would answer with a route through us.
		for _, n := range i.neighbours {
			r.sendUnicast(n)
		}
	}
}

// Deadline returns when the next turn is due. That may be in the past.
func (r *Router) Deadline() time.Duration {
	if r.dirty.Len() > 0 {
		return r.now
	}
	deadline := min(r.sweepAt.time(), r.restart.deadline())
	for _, i := range r.interfaces {
		deadline = min(deadline, i.helloDeadline(), i.updateDeadline(), i.askAllAt)
		for _, n := range i.neighbours {
			deadline = min(deadline, n.deadline())
		}
	}
	return deadline
}

// Routable reports whether Babel routes k. It leaves alone link-local,
// loopback, multicast and unspecified addresses (RFC 8966 appendix C).
func Routable(k wire.Key) bool {
	if !k.Dst.IsValid() || !k.Src.IsValid() || k.Dst.Addr().Is4() != k.Src.Addr().Is4() {
		return false
	}
	return !martian(k.Dst) && !martian(k.Src)
}

// martian reports whether p lies within a block that is not routed.
func martian(p netip.Prefix) bool {
	a, bits := p.Addr(), p.Bits()
	switch {
	case bits == 0:
		return false
	case a.Is4In6():
		return true
	case a.Is4() && a.IsMulticast():
		return bits >= 4
	case a.Is4() && (a.IsLoopback() || a.As4()[0] == 0):
		return bits >= 8
	case a.Is4():
		return a.As4() == [4]byte{255, 255, 255, 255}
	case a.IsLinkLocalUnicast():
		return bits >= 10
	case a.IsUnspecified() || a.IsLoopback():
		return bits == 128
	}
	return a.IsMulticast()
}
