package openwrt

import (
	"errors"
	"slices"
	"time"

	"shinar/agent/internal/system/logs"
	"shinar/agent/internal/system/ubus"
)

// A host's DHCPv6 address ignores Router Advertisements, so the host gives it up
// only at its next renewal. odhcpd takes the data of a netifd interface as options
// that override /etc/config/dhcp, and that is how we shorten its leases.
const (
	// shortLease has a host renew every 30 s, and lose a dead server's address
	// within 60 s. odhcpd allows no less, so no user's lease is made longer. The
	// spelling tells our data from that of others.
	shortLease = "60.0s"

	// noLease undoes shortLease. netifd cannot delete data, but odhcpd ignores a
	// value that is not a string.
	noLease = false

	// leaseGrace is how long leases stay short with no need. A host that renewed
	// while a new daemon was still learning its routes would be deaf for 22 minutes.
	leaseGrace = time.Minute

	// leaseReview is the time between looks at odhcpd, which announces no change.
	leaseReview = 10 * time.Second
)

// leases keeps DHCPv6 leases short where they need to be, and nowhere else.
type leases struct {
	files     files
	log       *logs.Logger
	needed    map[string]time.Time // when each of netifd's interfaces last needed them
	obstacles map[string]string    // that have been logged, by interface
	review    <-chan time.Time     // nil while there is nothing to watch
}

func newLeases(files files, log *logs.Logger) leases {
	return leases{files: files, log: log, needed: map[string]time.Time{}, obstacles: map[string]string{}}
}

// update shortens the leases on these devices, and restores them on others.
func (l *leases) update(conn *ubus.Conn, devices []string, now time.Time) error {
	l.review = nil
	interfaces, err := readDump(conn)
	if err != nil {
		return unlessAbsent(err)
	}
	var errs []error
	for _, i := range interfaces {
		if !i.Up {
			continue // it has lost its data, and netifd will say when it is back
		}
		short := i.Data.LeaseTime == shortLease
		_, known := l.needed[i.Name]
		leftByPredecessor := short && !known
		if leftByPredecessor || slices.Contains(devices, i.L3Device) {
			l.needed[i.Name] = now
		}
		needed := now.Sub(l.needed[i.Name]) < leaseGrace
		if needed {
			l.review = time.After(leaseReview)
			needed, err = l.mayShorten(conn, i)
			if err != nil {
				errs = append(errs, err)
				continue
			}
		}
		switch {
		case needed && !short:
			errs = append(errs, setLeaseTime(conn, i.Name, shortLease))
		case short && !needed:
			errs = append(errs, setLeaseTime(conn, i.Name, noLease))
		}
	}
	return errors.Join(errs...)
}

// mayShorten reports whether odhcpd gives DHCPv6 leases on an interface, and would
// harm nobody with short ones.
func (l *leases) mayShorten(conn *ubus.Conn, i dumpedInterface) (bool, error) {
	server := l.files.servers()[i.Name]
	if !server.dhcpv6 {
		return false, nil
	}
	delegates, err := delegatesOn(conn, i.L3Device)
	if err != nil {
		return false, err
	}
	ours := i.Data.LeaseTime == nil || i.Data.LeaseTime == noLease || i.Data.LeaseTime == shortLease
	var obstacle string
	switch {
	case server.dhcpv4:
		obstacle = "odhcpd would shorten its DHCPv4 leases too"
	case delegates:
		// Its hosts' addresses would expire between its Router Advertisements.
		obstacle = "another router has leased a prefix there"
	case !ours:
		obstacle = "another program has set the lease time"
	}
	if obstacle != "" && obstacle != l.obstacles[i.Name] {
		l.log.Info("DHCPv6 leases stay long, so hosts that have one are slow to leave a dead ISP",
			"interface", i.Name, "cause", obstacle)
	}
	l.obstacles[i.Name] = obstacle
	return obstacle == "", nil
}

// delegatesOn reports whether odhcpd has leased out a prefix on a device.
func delegatesOn(conn *ubus.Conn, device string) (bool, error) {
	reply, err := conn.Call("dhcp", "ipv6leases", nil)
	if err != nil {
		return false, unlessAbsent(err)
	}
	type lease struct {
		Prefixes []struct{} `json:"ipv6-prefix"`
	}
	var all struct {
		Devices map[string]struct {
			Leases []lease `json:"leases"`
		} `json:"device"`
	}
	err = reply.Decode(&all)
	return slices.ContainsFunc(all.Devices[device].Leases, func(l lease) bool { return len(l.Prefixes) > 0 }), err
}

// restore undoes all that this daemon or an earlier one has done.
func (l *leases) restore(conn *ubus.Conn) error {
	interfaces, err := readDump(conn)
	errs := []error{unlessAbsent(err)}
	for _, i := range interfaces {
		if i.Data.LeaseTime == shortLease {
			errs = append(errs, setLeaseTime(conn, i.Name, noLease))
		}
	}
	return errors.Join(errs...)
}

func setLeaseTime(conn *ubus.Conn, name string, value any) error {
	_, err := conn.Call(netifdObject+"."+name, "set_data", map[string]any{"leasetime": value})
	return unlessAbsent(err)
}

// unlessAbsent returns err, unless it says that the object called is not there.
func unlessAbsent(err error) error {
	if errors.Is(err, ubus.ErrNotFound) {
		return nil
	}
	return err
}
