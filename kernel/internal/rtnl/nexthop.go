package rtnl

import (
	"golang.org/x/sys/unix"

	"shinar/kernel/internal/fib"
)

const (
	rtaNextHopID     = 30 // RTA_NH_ID
	sizeofNhmsg      = 8
	sizeofNexthopGrp = 8
)

// NextHops returns the kernel's next-hop objects by number, each group as the hops of
// its members. There are none before Linux 5.3.
func (c *Conn) NextHops() (map[uint32][]fib.Hop, error) {
	objects := map[uint32][]fib.Hop{}
	groups := map[uint32][]uint32{}
	reset := func() {
		clear(objects)
		clear(groups)
	}
	err := c.dump(unix.RTM_GETNEXTHOP, unix.AF_UNSPEC, sizeofNhmsg, reset, func(m Message) {
		id, hop, members := parseNextHop(m.Body)
		if members != nil {
			groups[id] = members
		} else if id != 0 {
			objects[id] = []fib.Hop{hop}
		}
	})
	if unsupported(err) {
		return nil, nil
	}
	for id, members := range groups { // a member is never a group
		for _, member := range members {
			objects[id] = append(objects[id], objects[member]...)
		}
	}
	return objects, err
}

// parseNextHop decodes an object: a hop, or a group's members.
func parseNextHop(body []byte) (id uint32, hop fib.Hop, members []uint32) {
	hop.Type = fib.Unicast
	for kind, v := range Attributes(body[min(sizeofNhmsg, len(body)):]) {
		switch kind {
		case unix.NHA_ID:
			id = v.uint32()
		case unix.NHA_BLACKHOLE:
			hop.Type = fib.Blackhole
		case unix.NHA_OIF:
			hop.Ifindex = v.index()
		case unix.NHA_GATEWAY:
			hop.Gateway = v.addr()
		case unix.NHA_GROUP:
			for ; len(v) >= sizeofNexthopGrp; v = v[sizeofNexthopGrp:] {
				members = append(members, native.Uint32(v))
			}
		}
	}
	return id, hop, members
}
