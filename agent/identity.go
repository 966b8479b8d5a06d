package agent

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"time"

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

// identity is who we are to our neighbours, and the upkeep of the state file.
type identity struct {
	routerID wire.RouterID

	saved           state.State
	path            string // that it was saved to
	savedAt, saveAt time.Duration
	sysctlsTouched  bool
}

// systemRandom is the runtime's ChaCha8, which the kernel seeds. It serves for
// nonces; package crypto/rand does not fit a router with 32 MB.
type systemRandom struct{}

func (systemRandom) Uint64() uint64 { return rand.Uint64() }

func (a *agent) loadState() state.State {
	saved, err := state.Load(a.config.StateFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		a.log.Warn("starting without the state file", "error", err)
	}
	return saved
}

// startRouter continues from the state file and from the routes that an earlier
// process left. Where the seqno is lost, a new router-id makes our routes
// feasible at once; the old one would not be for minutes.
func (a *agent) startRouter(saved state.State) {
	id := &a.identity
	id.routerID, id.saveAt = a.config.RouterID, never
	if !id.routerID.IsValid() && !a.config.RandomID {
		id.routerID = saved.RouterID
	}
	a.router = protocol.New(protocol.Config{}, systemRandom{})
	if id.routerID.IsValid() && id.routerID == saved.RouterID {
		a.router.SetSeqno(saved.Seqno)
	}
	if !id.routerID.IsValid() {
		a.newRouterID()
	}
	if !a.saveState() && !wire.RouterID(a.config.RouterID).IsValid() {
		a.newRouterID() // the file is stale, and will stay so
		id.saved.RouterID = id.routerID
	}

	var adopted []protocol.Adopted
	for r := range a.kernel.Adopted() {
		adopted = append(adopted, protocol.Adopted{Key: wire.Key(r.Key), Interface: r.Ifindex, NextHop: r.Gateway})
	}
	if saved.Forwarding || len(adopted) > 0 {
		a.log.Info("taking over from an earlier process", "routes", len(adopted))
		a.router.Resume(a.now(), adopted, saved.HelloSeqnos)
	}
}

func (a *agent) newRouterID() {
	id := &a.identity.routerID
	binary.BigEndian.PutUint64(id[:], rand.Uint64())
	id[0] = id[0]&^0x01 | 0x02 // a local EUI-64, so neither all zeros nor all ones
	a.router.SetSeqno(1)       // far from wrapping round, which BIRD 2.0 takes for going back
}

// keepState writes the state file when it has to be.
func (a *agent) keepState() {
	id := &a.identity
	lead := id.saved.Seqno - a.router.Seqno()
	switch {
	case id.routerID != id.saved.RouterID || id.path != a.config.StateFile:
		id.saveAt = 0
	case lead < seqnoLead/2 || lead > seqnoLead || id.sysctlsTouched && !maps.Equal(id.saved.Sysctls, a.kernel.Sysctls()):
		id.saveAt = min(id.saveAt, id.savedAt+min(id.savedAt, saveGap))
	}
	if id.sysctlsTouched = false; id.saveAt != never && a.now() >= id.saveAt {
		a.saveState()
	}
}

func (a *agent) saveState() bool {
	return a.write(state.State{Seqno: a.router.Seqno() + seqnoLead, Forwarding: true, Sysctls: maps.Clone(a.kernel.Sysctls())})
}

func (a *agent) saveFinalState(helloSeqnos map[int]wire.Seqno) {
	s := state.State{Seqno: a.router.Seqno() + 1}
	if a.ending == restarting {
		s.Forwarding, s.HelloSeqnos, s.Sysctls = true, helloSeqnos, a.kernel.Sysctls()
	}
	a.write(s)
}

func (a *agent) write(s state.State) bool {
	id := &a.identity
	s.RouterID = id.routerID
	id.saved, id.path, id.savedAt, id.saveAt = s, a.config.StateFile, a.now(), never
	err := state.Save(id.path, s)
	if err != nil {
		a.log.Warn("cannot write the state file", "error", err)
	}
	return err == nil
}
