package identity

import (
	"math/rand/v2"
	"testing"
	"time"

	"shinar/agent/internal/config"
	"shinar/agent/internal/system/state"
	"shinar/protocol"
	"shinar/protocol/wire"
)

var savedID, givenID, drawnID = wire.RouterID{2, 7: 1}, wire.RouterID{2, 7: 2}, wire.RouterID{2, 7: 99}

type always99 struct{}

func (always99) Uint64() uint64 { return 99 }

func TestWhoWeAreAtTheStart(t *testing.T) {
	saved := state.State{RouterID: savedID, Seqno: 500}
	tests := []struct {
		name       string
		saved      state.State
		configured wire.RouterID
		randomID   bool
		unwritable bool
		id         wire.RouterID
		seqno      wire.Seqno // 0 if it is not known
	}{
		{name: "the first start", id: drawnID, seqno: firstSeqno},
		{name: "a later start", saved: saved, id: savedID, seqno: 500},
		{name: "random_id", saved: saved, randomID: true, id: drawnID, seqno: firstSeqno},
		{name: "the same router_id", saved: saved, configured: savedID, id: savedID, seqno: 500},
		{name: "another router_id", saved: saved, configured: givenID, id: givenID},
		{name: "a router_id and no file", configured: givenID, id: givenID},
		{name: "a stale file", saved: saved, unwritable: true, id: drawnID, seqno: firstSeqno},
		{name: "a stale file and a router_id", saved: saved, configured: savedID, unwritable: true, id: savedID, seqno: 500},
	}
	for _, tt := range tests {
		c := config.Default()
		c.RouterID, c.RandomID = tt.configured, tt.randomID
		k := Start(c, tt.saved, always99{})
		if tt.unwritable {
			k.Disown()
		}
		if seqno, known := k.StartingSeqno(); k.RouterID() != tt.id || seqno != tt.seqno || known != (tt.seqno != 0) {
			t.Errorf("%s: %v at seqno %d, want %v at %d", tt.name, k.RouterID(), seqno, tt.id, tt.seqno)
		}
	}
}

func TestTheSavedSeqnoStaysAheadWithFewWrites(t *testing.T) {
	k, seqno := Start(config.Default(), state.State{}, rand.NewPCG(1, 2)), wire.Seqno(firstSeqno)
	var saved state.State
	writes := 0
	const steps = 100_000 // past the wrap
	for step := range steps {
		now := time.Duration(step) * time.Second
		k.NoteSeqno(seqno)
		if now >= k.Deadline() {
			saved = k.Running(now, seqno, state.State{})
			writes++
		}
		if lead := saved.Seqno - seqno; lead == 0 || lead > seqnoLead {
			t.Fatalf("the file has seqno %d, and we announce %d", saved.Seqno, seqno)
		}
		seqno++
	}
	if writes > steps/(seqnoLead/2)+1 {
		t.Errorf("%d writes", writes)
	}
	if got := k.Final(seqno, state.State{}).Seqno; got != seqno+1 {
		t.Errorf("the last write has seqno %d after %d", got, seqno)
	}
}

func TestWhenTheFileIsWrittenAgain(t *testing.T) {
	configure := func(edit func(*config.Config)) func(*Keeper) {
		c := config.Default()
		edit(c)
		return func(k *Keeper) { k.Configure(c) }
	}
	tests := []struct {
		name         string
		savedAt, due time.Duration
		event        func(*Keeper)
	}{
		{"a reload", time.Hour, protocol.Never, configure(func(*config.Config) {})},
		{"a new router_id", time.Hour, 0, configure(func(c *config.Config) { c.RouterID = givenID })},
		{"a new path", time.Hour, 0, configure(func(c *config.Config) { c.StateFile = "/elsewhere" })},
		{"the same handover", time.Hour, protocol.Never, func(k *Keeper) { k.NoteHandover(state.State{}) }},
		{"another sysctl", time.Hour, time.Hour + saveGap, func(k *Keeper) {
			k.NoteHandover(state.State{Sysctls: map[string]string{"forwarding": "0"}})
		}},
		{"news soon after the start", time.Second, 2 * time.Second, (*Keeper).SaveSoon},
	}
	for _, tt := range tests {
		k := Start(config.Default(), state.State{}, always99{})
		k.Running(tt.savedAt, firstSeqno, state.State{})
		tt.event(k)
		if k.Deadline() != tt.due {
			t.Errorf("%s: due at %v, want %v", tt.name, k.Deadline(), tt.due)
		}
	}
}
