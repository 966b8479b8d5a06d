// Package identity decides who we are to our neighbours, and when the state file
// has to be written for the next process to be the same.
package identity

import (
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/uplink"
	"shinar/agent/internal/system/state"
	"shinar/protocol"
	"shinar/protocol/wire"
)

// The state file may be on flash. So it holds a seqno well ahead of ours, and is
// written again only when half of that lead is used up. The gap between writes
// grows with the uptime, to saveGap.
const (
	seqnoLead = 1024
	saveGap   = time.Minute
)

// firstSeqno is far from wrapping round, which BIRD 2.0 takes for going back.
const firstSeqno = 1

// A Keeper holds the router-id, and what the state file was last told.
type Keeper struct {
	random     rand.Source
	routerID   wire.RouterID
	configured bool
	path       string

	start      wire.Seqno
	startKnown bool

	saved           state.State
	savedAt, saveAt time.Duration
}

// Start continues from the state file. Where the seqno is lost, a new router-id makes
// our routes feasible at once; the old one would not be for minutes.
func Start(c *config.Config, saved state.State, random rand.Source) *Keeper {
	k := &Keeper{random: random}
	if !c.RandomID {
		k.routerID = saved.RouterID
	}
	k.Configure(c)
	switch {
	case !k.routerID.IsValid():
		k.drawRouterID()
	case k.routerID == saved.RouterID:
		k.start, k.startKnown = saved.Seqno, true
	}
	return k
}

// StartingSeqno returns the one to go on from. That of a configured router-id may
// be lost: the protocol then learns it from its neighbours' first request.
func (k *Keeper) StartingSeqno() (seqno wire.Seqno, known bool) { return k.start, k.startKnown }

// Disown is for a state file that cannot be written at the start: its seqno is
// stale, and will stay so. Unless the router-id is configured, it draws a new one.
func (k *Keeper) Disown() {
	if !k.configured {
		k.drawRouterID()
		k.saved.RouterID, k.saved.Seqno = k.routerID, firstSeqno+seqnoLead
	}
}

func (k *Keeper) drawRouterID() {
	binary.BigEndian.PutUint64(k.routerID[:], k.random.Uint64())
	k.routerID[0] = k.routerID[0]&^0x01 | 0x02 // a local EUI-64, so neither all zeros nor all ones
	k.start, k.startKnown = firstSeqno, true
}

// Configure takes a new configuration. Without a router_id, ours stays as it is.
func (k *Keeper) Configure(c *config.Config) {
	k.configured = wire.RouterID(c.RouterID).IsValid()
	if k.configured {
		k.routerID = c.RouterID
	}
	if k.routerID != k.saved.RouterID || k.path != c.StateFile {
		k.saveAt = 0
	}
	k.path = c.StateFile
}

// RouterID returns ours.
func (k *Keeper) RouterID() wire.RouterID { return k.routerID }

// NoteSeqno takes the seqno that we announce.
func (k *Keeper) NoteSeqno(seqno wire.Seqno) {
	if lead := k.saved.Seqno - seqno; lead < seqnoLead/2 || lead > seqnoLead {
		k.SaveSoon()
	}
}

// NoteHandover takes what the next process would need to know.
func (k *Keeper) NoteHandover(s state.State) {
	sameKernel := maps.Equal(k.saved.Sysctls, s.Sysctls) && slices.Equal(k.saved.Tables, s.Tables)
	sameUplinks := slices.EqualFunc(k.saved.Uplinks, s.Uplinks, uplink.Memory.Equal) && slices.Equal(k.saved.Leases, s.Leases)
	if !sameKernel || !sameUplinks {
		k.SaveSoon()
	}
}

// SaveSoon asks for a write, as early as the flash should bear one.
func (k *Keeper) SaveSoon() { k.saveAt = min(k.saveAt, k.savedAt+min(k.savedAt, saveGap)) }

// Deadline returns when the state file is to be written.
func (k *Keeper) Deadline() time.Duration { return k.saveAt }

// Running completes the state to write while the daemon runs, and takes it as written.
func (k *Keeper) Running(now time.Duration, seqno wire.Seqno, s state.State) state.State {
	s.RouterID, s.Seqno = k.routerID, seqno+seqnoLead
	k.saved, k.savedAt, k.saveAt = s, now, protocol.Never
	return s
}

// Final completes the state to write once nothing more will be announced.
func (k *Keeper) Final(seqno wire.Seqno, s state.State) state.State {
	s.RouterID, s.Seqno = k.routerID, seqno+1
	return s
}
