package homenet

import (
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/config"
	"shinar/agent/internal/system/openwrt"
	"shinar/protocol"
)

func TestStateIsNeverInRAMByDefault(t *testing.T) {
	if got := statePath(config.Default()); strings.Contains(got, "/run/") {
		t.Errorf("got %s", got)
	}
	if got := statePath(config.Default().WithStateFile("/srv/one")); got != "/srv/one.homenet" {
		t.Errorf("got %s", got)
	}
}

func TestNoStateFileMeansNoStore(t *testing.T) {
	if got := statePath(config.Default().WithStateFile(os.DevNull)); got != "" {
		t.Fatalf("got %s", got)
	}
	var s store
	s.keep(time.Hour, s.load("", 7))
	if s.deadline() != protocol.Never {
		t.Errorf("a write is due at %v", s.deadline())
	}
}

func TestPrefixLostDuringARebootIsFormer(t *testing.T) {
	g, hall, attic := twoRouters(t)
	old := attic.from(lan, ispA).Prefix
	attic.Close(true)
	hall.delegate(openwrt.Lease{Prefix: ispB})
	g.run(time.Minute)
	attic.start(inner)
	if got := attic.Former(); got != nil {
		t.Errorf("before it has heard from the house: %v", got)
	}
	g.run(settle)
	if got := attic.Former()[lan]; len(got) != 1 || got[0] != old {
		t.Errorf("got %v, want %v", got, old)
	}
}

func TestStoredPicksOutlastNewHardware(t *testing.T) {
	g, _, attic := twoRouters(t)
	before := attic.from(lan, ispA)
	attic.Close(true)
	attic.links[0].HardwareAddr[0] = 0x10
	attic.start(inner)
	g.run(settle)
	if got := attic.from(lan, ispA); got.Address != before.Address {
		t.Errorf("got %v, want %v", got.Address, before.Address)
	}
}

func TestChurnWearsNoFlash(t *testing.T) {
	g, hall, attic := twoRouters(t)
	path, writes := statePath(attic.system.Config), 0
	var last netip.Prefix
	for i := range byte(180) { // an hour
		last = netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 1, i}), 48)
		hall.delegate(openwrt.Lease{Prefix: last})
		g.run(20 * time.Second)
		if os.Remove(path) == nil {
			writes++
		}
	}
	if writes < 4 || writes > writeBurst+4 {
		t.Errorf("%d writes", writes)
	}
	want := attic.from(lan, last).Prefix.String()
	attic.Close(true)
	if text, err := os.ReadFile(path); !strings.Contains(string(text), want) {
		t.Errorf("the last pick, %s, was not stored at the end: %s, %v", want, text, err)
	}
}

func TestStoreThatFailsIsReportedAndTriedAgain(t *testing.T) {
	g := newRig(t)
	r := g.router("attic", inner)
	path := statePath(r.system.Config)
	if err := os.Mkdir(path, 0o700); err != nil {
		t.Fatal(err)
	}
	g.run(settle)
	r.wantAttention(report.KindHomenetFailed)
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	g.run(writeGap)
	r.wantAttention()
	if text, err := os.ReadFile(path); !strings.Contains(string(text), "/64") {
		t.Errorf("stored: %s, %v", text, err)
	}
}

func TestBadStoresOpen(t *testing.T) {
	for _, text := range []string{
		"", "null", "[]", `{"id":"zz"}`, `{"id":"00000000"}`,
		`{"id":"1","ula":{"prefix":"10.0.0.0/8"},"picks":[{"link":"lan","prefix":"2001:db8:a::/50"},{"link":"lan"}]}`,
	} {
		g, _, attic := twoRouters(t)
		attic.Close(true)
		if err := os.WriteFile(statePath(attic.system.Config), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		attic.start(inner)
		g.run(time.Minute)
		if got := attic.Assignments(); len(got) != 4 || attic.from(lan, ispA).Prefix.Bits() != 64 {
			t.Errorf("%s: got %v", text, got)
		}
	}
}
