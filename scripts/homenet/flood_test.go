package homenet

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/house"
)

// The kernel refuses the daemon more than dataCap of writable memory. Most of
// that the Go runtime maps at start and never touches, hence rssCap.
const dataCap, rssCap = 96 << 20, 28 << 20

// A flooder is a stranger that has become the inner router's peer.
type flooder struct {
	*stranger
	peer     []byte
	from, to *testbed.Iface
}

// repeat calls send at a pace that leaves the daemon little rest, and loses few packets.
func (f flooder) repeat(count int, send func(i uint32)) {
	for i := range uint32(count) {
		send(i)
		time.Sleep(time.Millisecond)
	}
}

// chain publishes a row of made-up routers behind the flooder.
func (f flooder) chain(count int, data func(i uint32) []byte) {
	const endpoint = 2
	f.publish(f.id, f.peer, peerTLV(f.id+1, endpoint, endpoint))
	f.repeat(count, func(i uint32) {
		id := f.id + 1 + i
		f.publish(id, peerTLV(id-1, endpoint, endpoint), peerTLV(id+1, endpoint, endpoint), data(i))
		if i < 300 { // what is not yet known to be reachable would make room for the next
			time.Sleep(10 * time.Millisecond)
		}
	})
}

func nthPrefix(within string, i uint32, bits int) netip.Prefix {
	addr := netip.MustParsePrefix(within).Addr().As16()
	addr[bits/8-2], addr[bits/8-1] = byte(i>>8), byte(i)
	return netip.PrefixFrom(netip.AddrFrom16(addr), bits)
}

func many(count uint32, item func(i uint32) []byte) (tlvs []byte) {
	for i := range count {
		tlvs = append(tlvs, item(i)...)
	}
	return tlvs
}

var floods = []struct {
	name, limit string
	flood       func(flooder)
}{
	{"routers", "homenet_routers", func(f flooder) { f.chain(3000, func(uint32) []byte { return nil }) }},
	{"data", "homenet_octets", func(f flooder) {
		f.chain(1500, func(uint32) []byte { return tlv(999, make([]byte, 30_000)) })
	}},
	{"prefixes", "homenet_prefixes", func(f flooder) {
		f.chain(1000, func(router uint32) []byte {
			return many(60, func(i uint32) []byte { return connectionTLV(nthPrefix("2001:db7::/32", router*60+i, 48)) })
		})
	}},
	{"assignments", "homenet_octets", func(f flooder) {
		f.chain(600, func(router uint32) []byte {
			return many(1000, func(i uint32) []byte {
				return tlv(35, words(100+i), []byte{0}, prefixField(nthPrefix(house.PrefixA, router*1000+i, 64)))
			})
		})
	}},
	{"peers", "homenet_peers", func(f flooder) {
		f.repeat(500, func(i uint32) { newStranger(f.t, f.from, f.to, 1000+i).send(tlv(1)) })
	}},
	{"noise", "", func(f flooder) {
		random := rand.NewChaCha8([32]byte{})
		f.repeat(3000, func(i uint32) {
			noise := make([]byte, i%1200)
			_, _ = random.Read(noise) // never fails
			f.send(noise)
			f.publish(f.id, f.peer, tlv(32+i%12, noise))
		})
	}},
}

func TestFloodsUnderAMemoryCap(t *testing.T) {
	t.Parallel()
	for _, c := range floods {
		t.Run(c.name, func(t *testing.T) { // one at a time, since each keeps three daemons busy
			nw := testbed.New(t)
			h := house.New(t, nw)
			victim, host := h.Inner.Daemon, h.Inner.Host
			if !testbed.RaceDetector() {
				victim.Wrapper = append(victim.Wrapper, testbed.Need(t, "prlimit"), fmt.Sprint("--data=", dataCap))
			}
			h.Start()
			waitOnline(t, h)
			before := numberingOf(t, h.Inner.LAN)
			f := flooder{from: h.Mesh.Join(nw.Host("flooder"), "mesh"), to: h.Inner.Iface("mesh")}
			f.stranger = newStranger(t, f.from, f.to, 7)
			f.peer = f.greet(testbed.Patience)
			probe := host.ProbeEvery(20*time.Millisecond, addressOf(t, host.Iface, house.PrefixA), testbed.Server6)

			c.flood(f)
			time.Sleep(2 * time.Second)

			probe.WantNoLoss()
			must(t, h.Inner.Reaches(h.A, h.B))
			after := numberingOf(t, h.Inner.LAN)
			for address := range before {
				if after[address] == "" {
					t.Errorf("%v is lost", address)
				}
			}
			wantRefusals(t, h.Inner, c.limit)
			usage, lines := victim.Usage(), strings.Count(victim.Log(), "\n")
			t.Logf("peak memory %d kB, %v of CPU, %d log lines", usage.PeakRSS/1000, usage.CPU, lines)
			if usage.PeakRSS > rssCap && !testbed.RaceDetector() || lines > 200 {
				t.Errorf("want at most %d kB and 200 lines", rssCap/1000)
			}
		})
	}
}

// wantRefusals checks that every limit holds, and that status calls attention to the one named.
func wantRefusals(t *testing.T, r *house.Router, name string) {
	t.Helper()
	for _, limit := range r.Plan().Limits {
		if limit.Used > limit.Max || limit.Name == name && limit.Refused == 0 {
			t.Errorf("%+v", limit)
		}
	}
	reached := attentionOf(r, "limit_reached")
	if name != "" && !slices.ContainsFunc(reached, func(a attention) bool { return strings.Contains(a.Subject, name) }) {
		t.Errorf("status tells of %v, and not of %s", reached, name)
	}
}
