package testbed

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"shinar/protocol/wire"
)

// unicastTries is how often a radio sends a unicast frame that is not acknowledged.
const unicastTries = 4

// A Radio is one emulated channel. It loses frames by who sends and who listens,
// each on its own; it has no collisions, no bit rate and no delay. Its nodes need
// no Neighbour Discovery to find each other's link-local addresses.
type Radio struct {
	mu       sync.Mutex
	stations []*station
	watch    func(Frame)
}

type station struct {
	iface  *Iface
	tap    *tap
	loss   []float64 // towards each station
	random *rand.Rand
	off    bool
}

// Radio puts the nodes on one channel, each by an interface of the given name.
// loss gives the share of multicast frames that are lost from one node to
// another, by their places in the list. It is asked once for each ordered pair.
func (nw *Network) Radio(name string, nodes []*Node, seed uint64, loss func(from, to int) float64) *Radio {
	nw.t.Helper()
	link := nw.Switch(name, nodes...)
	link.Silence()
	r := &Radio{watch: func(Frame) {}}
	for from, end := range link.Ends() {
		s := &station{iface: end, tap: nw.openTap(end.port.Index), random: rand.New(rand.NewPCG(seed, uint64(from)))}
		nw.t.Cleanup(s.tap.close)
		s.loss = slices.Repeat([]float64{1}, len(nodes))
		for to := range nodes {
			if to != from {
				s.loss[to] = loss(from, to)
			}
		}
		r.stations = append(r.stations, s)
	}
	link.introduce()
	for _, s := range r.stations {
		go s.tap.each(func(_ int, at time.Time, b []byte) { r.transmit(s, at, b) })
	}
	return r
}

// introduce gives each end permanent neighbour entries for the others, and for the
// Babel group. All namespaces share one limit on the entries that the kernel makes,
// 1,024 by default, which a few meshes would pass.
func (l *Link) introduce() {
	l.nw.t.Helper()
	known := map[netip.Addr]net.HardwareAddr{wire.Group(): {0x33, 0x33, 0, 1, 0, 6}}
	for _, end := range l.Ends() {
		known[end.LinkLocal()] = end.mac
	}
	for _, end := range l.Ends() {
		header := slices.Concat([]byte{unix.AF_INET6, 0, 0, 0}, u32(end.Index), // struct ndmsg
			native.AppendUint16(nil, unix.NUD_PERMANENT), []byte{0, 0})
		for addr, mac := range known {
			end.Node.change("add neighbour", unix.RTM_NEWNEIGH, replace,
				header, attr(unix.NDA_DST, addr.AsSlice()), attr(unix.NDA_LLADDR, mac))
		}
	}
}

func (r *Radio) transmit(from *station, at time.Time, b []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if from.off {
		return
	}
	frame := Frame{From: from.iface, Time: at, Data: b[offloadHeader:]}
	r.watch(frame)
	for i, to := range r.stations {
		tries := 0
		if frame.Multicast() {
			tries = 1
		} else if bytes.HasPrefix(frame.Data, to.iface.mac) {
			tries = unicastTries
		}
		if !to.off && from.reaches(i, tries) {
			_, _ = to.tap.file.Write(b) // An end without carrier loses the frame.
		}
	}
}

func (s *station) reaches(to, tries int) bool {
	for range tries {
		if s.random.Float64() >= s.loss[to] {
			return true
		}
	}
	return false
}

// Watch lends f each frame that is sent, once however often it is tried, in place
// of any earlier f. The calls come one at a time.
func (r *Radio) Watch(f func(Frame)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watch = f
}

// Hold keeps every frame back for the duration, as a saturated channel would, and then returns.
func (r *Radio) Hold(duration time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	time.Sleep(duration)
}

// SwitchOff takes a node off the air without a word, as a power cut would.
func (r *Radio) SwitchOff(n *Node) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.stations {
		if s.iface.Node == n {
			s.off = true
		}
	}
}
