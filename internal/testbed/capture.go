package testbed

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

// A Capture records the frames that leave by one end of a link.
type Capture struct {
	iface *Iface

	mu     sync.Mutex
	frames []Frame
}

// Capture starts recording what this end of a link sends, until the test ends.
func (i *Iface) Capture() *Capture {
	i.Node.t.Helper()
	c := &Capture{iface: i}
	i.Watch(func(f Frame) {
		f.Data = slices.Clone(f.Data)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.frames = append(c.frames, f)
	})
	return c
}

// Watch lends f each frame that this end of a link sends, until the test ends.
func (i *Iface) Watch(f func(Frame)) {
	i.Node.t.Helper()
	t := i.Node.nw.openTap(i.port.Index)
	i.Node.t.Cleanup(t.close)
	go t.each(func(_ int, at time.Time, b []byte) { f(Frame{From: i, Time: at, Data: b[offloadHeader:]}) })
}

// Frames returns the frames so far.
func (c *Capture) Frames() []Frame {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.frames)
}

// Tcpdump returns tcpdump's verbose reading of the Babel packets so far.
func (c *Capture) Tcpdump() string {
	const pcapMagic, version, snapLength, ethernet = 0xa1b2c3d4, 2, 1 << 18, 1
	n := c.iface.Node
	n.t.Helper()
	pcap := native.AppendUint16(native.AppendUint16(native.AppendUint32(nil, pcapMagic), version), 4)
	pcap = slices.Concat(pcap, u32(0), u32(0), u32(snapLength), u32(ethernet))
	for _, f := range c.Frames() {
		if f.Babel() != nil {
			size := u32(len(f.Data))
			pcap = append(pcap, slices.Concat(u32(int(f.Time.Unix())), u32(f.Time.Nanosecond()/1000), size, size, f.Data)...)
		}
	}
	// As root, tcpdump insists on changing user, which a user namespace forbids;
	// so it gets one of its own, in which it is not root. Checksums are left to
	// hardware that is not there, hence -K.
	path := n.WriteFile(fmt.Sprint(c.iface.Index, ".pcap"), string(pcap))
	cmd := unprivileged(Need(n.t, "tcpdump"), "-nKvv", "-r", path)
	out, err := cmd.CombinedOutput()
	n.must(err, "tcpdump: "+string(out))
	return string(out)
}
