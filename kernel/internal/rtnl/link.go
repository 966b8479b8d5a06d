package rtnl

import (
	"slices"

	"github.com/jsimonetti/rtnetlink/v2"
	"golang.org/x/sys/unix"
)

// A Link is a network interface.
type Link struct {
	Index, Master, MTU int
	Name, Kind         string
	Flags              uint32 // IFF_UP and the like
	HardwareAddr       []byte
}

// ParseLink decodes a link. It rejects the messages about bridge ports and wireless
// events, which share the type but tell only part of a link.
func ParseLink(body []byte) (l Link, ok bool) {
	// The family is one octet. The library reads two, which is wrong on a big-endian machine.
	if len(body) < unix.SizeofIfInfomsg || body[0] != unix.AF_UNSPEC {
		return Link{}, false
	}
	essentials, whole := linkEssentials(body)
	var m rtnetlink.LinkMessage
	if !whole || m.UnmarshalBinary(essentials) != nil || m.Attributes == nil {
		return Link{}, false
	}
	a := m.Attributes
	l = Link{Index: int(int32(m.Index)), MTU: int(int32(a.MTU)), Name: a.Name, Flags: m.Flags, HardwareAddr: a.Address}
	if a.Master != nil {
		l.Master = int(int32(*a.Master))
	}
	if a.Info != nil {
		l.Kind = a.Info.Kind
	}
	return l, l.Index > 0 && l.Name != ""
}

// linkEssentials returns a link's message with only the attributes that we use. The
// library gives up on a link at the first attribute of a size that it does not expect,
// and the statistics, for one, grow from kernel to kernel.
func linkEssentials(body []byte) (essentials []byte, whole bool) {
	const minAddress, maxAddress = 4, 32 // what the library accepts
	essentials = slices.Clone(body[:unix.SizeofIfInfomsg])
	for kind, v := range Attributes(body[unix.SizeofIfInfomsg:]) {
		switch kind {
		case unix.IFLA_IFNAME, unix.IFLA_MTU, unix.IFLA_MASTER:
			essentials = AppendAttribute(essentials, kind, v)
		case unix.IFLA_ADDRESS:
			if len(v) >= minAddress && len(v) <= maxAddress {
				essentials = AppendAttribute(essentials, kind, v)
			}
		case unix.IFLA_LINKINFO:
			if name := find(v, unix.IFLA_INFO_KIND); name != nil {
				essentials = AppendAttribute(essentials, kind, AppendAttribute(nil, unix.IFLA_INFO_KIND, name))
			}
		case unix.IFLA_WIRELESS:
			return nil, false
		}
	}
	return essentials, true
}

// Links returns every link.
func (c *Conn) Links() (links []Link, err error) {
	err = c.dump(unix.RTM_GETLINK, unix.AF_UNSPEC, unix.SizeofIfInfomsg, func() { links = nil }, func(m Message) {
		if l, ok := ParseLink(m.Body); ok {
			links = append(links, l)
		}
	})
	return links, err
}

// Settle returns once any change to links or addresses that has been notified is
// complete. The kernel tells of one before it removes the routes concerned, and
// lists routes without waiting; asking for a link does wait.
func (c *Conn) Settle() error {
	loopback := rtnetlink.LinkMessage{Index: 1}
	body, err := loopback.MarshalBinary()
	if err != nil {
		return err
	}
	_, err = c.ask(request(unix.RTM_GETLINK, 0, body))
	return err
}
