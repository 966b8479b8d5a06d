package rtnl

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Wireless reports whether a link is an 802.11 interface. It asks through sockets,
// since sysfs may show another network namespace.
func Wireless(l Link) bool {
	return l.Kind == "" && l.Flags&unix.IFF_LOOPBACK == 0 && (knownToNL80211(l.Index) || hasWirelessExtensions(l.Name))
}

func genericRequest(family uint16, command uint8) []byte {
	return append(appendHeader(nil, family, unix.NLM_F_ACK), command, 1, 0, 0)
}

func knownToNL80211(ifindex int) bool {
	c, err := dialConn(unix.NETLINK_GENERIC)
	if err != nil {
		return false
	}
	defer c.Close()
	var family uint16
	request := appendString(genericRequest(unix.GENL_ID_CTRL, unix.CTRL_CMD_GETFAMILY), unix.CTRL_ATTR_FAMILY_NAME, "nl80211")
	err = c.execute(request, func(m Message) {
		for kind, v := range attributes(m.Body[min(unix.GENL_HDRLEN, len(m.Body)):]) {
			if kind == unix.CTRL_ATTR_FAMILY_ID && len(v) == 2 {
				family = native.Uint16(v)
			}
		}
	})
	request = appendUint32(genericRequest(family, unix.NL80211_CMD_GET_INTERFACE), unix.NL80211_ATTR_IFINDEX, uint32(ifindex))
	return err == nil && family != 0 && c.execute(request, nil) == nil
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
