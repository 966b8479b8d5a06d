package echo

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// A directPath puts IP packets straight on a link, and takes the replies off it.
type directPath struct {
	fd      int
	link    unix.SockaddrLinklayer
	needsLL bool // the link has link-layer addresses, as PPP and tunnels do not
	// neighbours holds the lookups made since replies last stopped, even failed ones.
	neighbours map[netip.Addr]net.HardwareAddr
}

func openDirect(w Way, c *codec) (*directPath, error) {
	etherType := uint16(unix.ETH_P_IPV6)
	if c.is4 {
		etherType = unix.ETH_P_IP
	}
	// With no protocol yet, the socket hears nothing before its filter is in place.
	fd, err := openSocket(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return nil, err
	}
	inNetworkOrder := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, etherType))
	d := &directPath{
		fd: fd, link: unix.SockaddrLinklayer{Protocol: inNetworkOrder, Ifindex: w.Ifindex},
		neighbours: make(map[netip.Addr]net.HardwareAddr),
	}
	device, err := unix.NewIfreq(w.Device)
	if err == nil {
		err = errors.Join(unix.IoctlIfreq(fd, unix.SIOCGIFFLAGS, device), c.attachFilter(fd, true), unix.Bind(fd, &d.link))
	}
	if err != nil {
		d.close()
		return nil, os.NewSyscallError("packet socket", err)
	}
	d.needsLL = device.Uint16()&(unix.IFF_NOARP|unix.IFF_POINTOPOINT) == 0
	return d, nil
}

// close does not wait: the kernel takes tens of milliseconds to release a packet socket.
func (d *directPath) close() { go unix.Close(d.fd) }

func (d *directPath) forgetNeighbours() { clear(d.neighbours) }

func (d *directPath) send(packet []byte, next netip.Addr) (err error) {
	if !d.needsLL {
		_, err = unix.Write(d.fd, packet)
		return os.NewSyscallError("write", err)
	}
	address, asked := d.neighbours[next]
	if !asked {
		address, err = resolve(d.link.Ifindex, next)
		if err != nil {
			return err
		}
		d.neighbours[next] = address
	}
	if address == nil {
		return nil
	}
	to := d.link
	to.Halen = uint8(copy(to.Addr[:], address))
	return os.NewSyscallError("sendto", unix.Sendto(d.fd, packet, 0, &to))
}
