package slaac

import (
	"maps"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/ndp"

	"shinar/internal/testbed"
)

// What odhcpd was seen to do.
const (
	eventDelay     = time.Second // from the last change of an address to the advertisement
	preferredLimit = 2700 * time.Second
	validLimit     = 5400 * time.Second
)

// lookInterval is how often the addresses are read.
const lookInterval = 50 * time.Millisecond

// An Advertiser stands in for odhcpd where there is no OpenWrt root. It advertises the
// first /64 of each address of its interface, a second after one changes and when it
// is solicited. A deprecated one goes out with both lifetimes 0.
type Advertiser struct {
	index     int
	conn      *ndp.Conn
	addresses *rtnetlink.Conn
	hardware  net.HardwareAddr
	// Stop ends it without a word.
	Stop func()
}

// Advertise starts an Advertiser, which runs until the test ends.
func Advertise(t testbed.T, i *testbed.Iface) *Advertiser {
	t.Helper()
	a := &Advertiser{index: i.Index}
	source := i.LinkLocal()
	var err error
	i.Node.Do(func() { err = a.open(source) })
	if err != nil {
		t.Fatalf("advertising on %s: %v", i, err)
	}
	var running sync.WaitGroup
	quit := make(chan struct{})
	running.Go(func() { i.Node.Do(func() { a.run(quit) }) }) // package net looks its zones up there
	a.Stop = sync.OnceFunc(func() {
		close(quit)
		running.Wait()
		a.conn.Close()
		a.addresses.Close()
	})
	t.Cleanup(a.Stop)
	return a
}

func (a *Advertiser) open(source netip.Addr) error {
	device, err := net.InterfaceByIndex(a.index)
	if err != nil {
		return err
	}
	a.hardware = device.HardwareAddr
	device.Name = strconv.Itoa(a.index) // as a zone, a name would be cached across namespaces
	a.conn, _, err = ndp.Listen(device, ndp.Addr(source.String()))
	if err != nil {
		return err
	}
	a.addresses, err = rtnetlink.Dial(nil)
	return err
}

func (a *Advertiser) run(quit <-chan struct{}) {
	var preferred map[netip.Prefix]bool
	var due time.Time
	for {
		select {
		case <-quit:
			return
		default:
		}
		_ = a.conn.SetReadDeadline(time.Now().Add(lookInterval))
		message, _, from, _ := a.conn.ReadFrom() // mostly a timeout
		addresses, err := readAddresses(a.addresses, a.index)
		if err != nil {
			continue
		}
		if _, solicited := message.(*ndp.RouterSolicitation); solicited && from.IsLinkLocalUnicast() {
			a.send(from, addresses)
		}

		current := make(map[netip.Prefix]bool)
		for _, address := range addresses {
			current[address.Prefix] = address.Preferred > 0
		}
		if !maps.Equal(current, preferred) {
			preferred, due = current, time.Now().Add(eventDelay)
		}
		if !due.IsZero() && time.Now().After(due) {
			a.send(netip.IPv6LinkLocalAllNodes(), addresses)
			due = time.Time{}
		}
	}
}

func (a *Advertiser) send(to netip.Addr, addresses []Address) {
	advert := &ndp.RouterAdvertisement{
		RouterLifetime: preferredLimit,
		Options:        []ndp.Option{&ndp.LinkLayerAddress{Direction: ndp.Source, Addr: a.hardware}},
	}
	for _, address := range addresses {
		option := &ndp.PrefixInformation{
			Prefix: netip.PrefixFrom(address.Prefix.Addr(), 64).Masked().Addr(), PrefixLength: 64,
			OnLink: true, AutonomousAddressConfiguration: true,
		}
		if address.Preferred > 0 {
			option.PreferredLifetime, option.ValidLifetime = min(address.Preferred, preferredLimit), min(address.Valid, validLimit)
		}
		advert.Options = append(advert.Options, option)
	}
	_ = a.conn.WriteTo(advert, nil, to) // on a link that is cut, it is lost
}
