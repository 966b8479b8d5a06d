package agent

import (
	"errors"
	"io/fs"
	"maps"

	"shinar/agent/internal/routing/forwarding"
	"shinar/agent/internal/routing/identity"
	"shinar/agent/internal/system/state"
	"shinar/protocol"
	"shinar/protocol/wire"
)

func (a *agent) loadState() state.State {
	saved, err := state.Load(a.config.StateFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		a.log.Warn("starting without the state file", "error", err)
	}
	return saved
}

// takeOver continues from the state file, and from the routes that an earlier process left.
func (a *agent) takeOver(saved state.State) {
	a.identity = identity.Start(a.config, saved, systemRandom{})
	a.router = protocol.New(protocol.Config{}, systemRandom{})
	a.continueSeqno()
	a.build(saved)
	a.uplinks.Log = a.log
	a.uplinks.Restore(saved.Uplinks)
	a.homenet.Restore(saved.Leases)
	if !a.saveState() {
		a.identity.Disown()
		a.continueSeqno()
	}

	var adopted []protocol.Adopted
	for r := range a.kernel.Adopted() {
		adopted = append(adopted, protocol.Adopted{Key: wire.Key(r.Key), Interface: r.Ifindex, NextHop: r.Gateway})
		a.exits.Adopt(r)
	}
	hops, _ := a.exits.TakeHops()
	a.followFlows(hops) // which notes where flows go now
	if saved.Forwarding || len(adopted) > 0 {
		a.log.Info("taking over from an earlier process", "routes", len(adopted))
		a.router.Resume(a.now(), adopted, saved.HelloSeqnos)
	}
}

func (a *agent) continueSeqno() {
	if seqno, known := a.identity.StartingSeqno(); known {
		a.router.SetSeqno(seqno)
	}
}

// handover is what the next process needs, if this one ends with its routes in place.
func (a *agent) handover() state.State {
	return state.State{
		Forwarding: true, Sysctls: maps.Clone(a.kernel.Sysctls()), Tables: forwarding.Tables(a.config),
		LANs: a.lans.Memory(), Uplinks: a.uplinks.Memories(), Leases: a.homenet.Leases(),
	}
}

// keepState writes the state file when it has to be.
func (a *agent) keepState() {
	a.identity.NoteSeqno(a.router.Seqno())
	if a.now() >= a.identity.Deadline() {
		a.saveState()
	}
}

func (a *agent) saveState() bool {
	return a.writeState(a.identity.Running(a.now(), a.router.Seqno(), a.handover()))
}

func (a *agent) saveFinalState(s state.State) {
	s.Uplinks = a.uplinks.Memories()
	a.writeState(a.identity.Final(a.router.Seqno(), s))
}

func (a *agent) writeState(s state.State) bool {
	err := state.Save(a.config.StateFile, s)
	if err != nil {
		a.log.Warn("cannot write the state file", "error", err)
	}
	return err == nil
}
