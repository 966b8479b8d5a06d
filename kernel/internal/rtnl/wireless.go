package rtnl

import (
	"unsafe"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Wireless reports whether a link is an 802.11 interface. It asks through sockets,
// since sysfs may show another network namespace.
func Wireless(l Link) bool {
	return l.Kind == "" && l.Flags&unix.IFF_LOOPBACK == 0 && (knownToNL80211(l.Index) || hasWirelessExtensions(l.Name))
}

func genericRequest(family uint16, command uint8, attrs []byte) netlink.Message {
	const version = 1
	return request(netlink.HeaderType(family), 0, append([]byte{command, version, 0, 0}, attrs...))
}

func knownToNL80211(ifindex int) bool {
	c, err := dialConn(unix.NETLINK_GENERIC)
	if err != nil {
		return false
	}
	defer c.Close()
	name := appendString(nil, unix.CTRL_ATTR_FAMILY_NAME, "nl80211")
	reply, err := c.ask(genericRequest(unix.GENL_ID_CTRL, unix.CTRL_CMD_GETFAMILY, name))
	if err != nil || len(reply) < unix.GENL_HDRLEN {
		return false
	}
	family := find(reply[unix.GENL_HDRLEN:], unix.CTRL_ATTR_FAMILY_ID)
	if len(family) != 2 {
		return false
	}
	link := appendUint32(nil, unix.NL80211_ATTR_IFINDEX, uint32(ifindex))
	_, err = c.ask(genericRequest(native.Uint16(family), unix.NL80211_CMD_GET_INTERFACE, link))
	return err == nil
}

// hasWirelessExtensions serves vendors' drivers that predate nl80211.
func hasWirelessExtensions(name string) bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	const getName = 0x8B01 // SIOCGIWNAME
	var request [64]byte
	copy(request[:unix.IFNAMSIZ-1], name)
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), getName, uintptr(unsafe.Pointer(&request)))
	return errno == 0
}
