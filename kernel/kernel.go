// Package kernel keeps Linux's forwarding tables destination-first: the longest
// destination wins, and the longest source breaks the tie (RFC 9079 section 4), in
// both families and beside whatever routes other owners hold. It also tells of the
// machine's links, addresses and other routes.
//
// A Kernel belongs to one goroutine and starts none. Its owner calls Poll when Fd is
// readable or Deadline has come, and Commit after a run of Install and Remove. Times
// are readings of any one monotonic clock. The Kernel takes for its own every rule with
// routing protocol 42, and every such route in a table that it uses, so a network
// namespace can have only one.
package kernel

import (
	"errors"
	"fmt"
	"slices"

	"shinar/kernel/internal/fib"
	"shinar/kernel/internal/rtnl"
	"shinar/kernel/internal/sysctl"
)

// A Kernel is the routing state of one network namespace.
type Kernel struct {
	config  Config
	log     Logger
	conn    *rtnl.Conn
	monitor *rtnl.Monitor
	sysctls *sysctl.Settings

	hasSubtrees, hasIPv4ViaIPv6 bool
	quirks                      fib.Quirks

	ipv4, ipv6 *family

	links            map[int]*link
	meshLinks        []int // see SetInterfaces
	edgeLinks        []int // see SetEdges
	linksChanged     bool  // since the last Poll
	linksLost        bool  // notifications about them were lost
	addressesChanged bool  // since the tables were told
	sysctlsChanged   bool  // since they were last looked at

	dark      []DarkWay
	darkKnown bool // SetDark has been called

	writing   bool        // between an Install or a Remove and the Commit
	malformed []Refusal   // of keys that belong to no family
	legs      []fib.Entry // a buffer
	scans     pacer
	repairs   pacer
	clashes   []string // as last logged
	trouble   string   // as last logged
}

// Open probes the kernel and reads its state. Routes and rules left by an earlier
// process go on forwarding: they are adopted, and are stale until installed again or
// swept. What Sysctls returned in that process is passed as sysctls; it may be nil.
func Open(config Config, sysctls map[string]string) (*Kernel, error) {
	if err := config.complete(); err != nil {
		return nil, err
	}
	k := &Kernel{config: config, log: config.Logger, links: map[int]*link{}}
	k.sysctls = sysctl.New("/proc/sys/net", sysctls, k.log)
	var err error
	k.conn, err = rtnl.Dial()
	if err != nil {
		return nil, err
	}
	k.monitor, err = rtnl.Listen(k.conn)
	if err != nil {
		k.conn.Close()
		return nil, err
	}
	k.probe()
	k.ipv4, k.ipv6 = newFamily(k, true), newFamily(k, false)
	if err := k.adopt(); err != nil {
		return nil, errors.Join(fmt.Errorf("reading the kernel's state: %w", err), k.Detach())
	}
	k.warnOfSubtrees()
	k.warnOfNoSources()
	k.applySysctls()
	k.logClashes()
	return k, nil
}

func (k *Kernel) probe() {
	subtrees, err := k.conn.TrySubtrees()
	if err != nil {
		k.log.Warn("cannot delete the trial route from the local table", "error", err)
	}
	k.hasSubtrees, k.hasIPv4ViaIPv6, k.quirks = subtrees, k.conn.IPv4ViaIPv6(), k.conn.Quirks()
}

func (k *Kernel) adopt() error {
	if err := k.readLinks(); err != nil {
		return err
	}
	k.shareAddresses()
	for _, f := range k.families() {
		if err := f.adopt(); err != nil {
			return err
		}
	}
	return nil
}

func (k *Kernel) families() [2]*family { return [2]*family{k.ipv4, k.ipv6} }

// Reconfigure moves to a new configuration. What has to move is written in its new
// place before it leaves the old; the rest is not touched. After an error nothing has
// changed. Routes that the change costs are reported by the next Commit or Poll.
func (k *Kernel) Reconfigure(config Config) error {
	if err := config.complete(); err != nil {
		return err
	}
	k.begin()
	old := k.config
	k.config = config
	if old.IPv6Subtrees != config.IPv6Subtrees {
		k.warnOfSubtrees()
	}
	for _, f := range k.families() {
		f.table.SetLayout(f.layout())
	}
	if config.SkipSetup && !old.SkipSetup {
		k.sysctls.Restore()
	}
	k.applySysctls()
	k.logClashes()
	return nil
}

func (k *Kernel) warnOfSubtrees() {
	if k.config.IPv6Subtrees == SubtreesOn && !k.hasSubtrees {
		k.log.Warn("this kernel has no working IPv6 subtrees; using rule tables")
	}
}

func (k *Kernel) warnOfNoSources() {
	if k.ipv4.noSources() {
		k.log.Warn("this kernel lacks CONFIG_IP_MULTIPLE_TABLES; no source-specific IPv4 route will be installed")
	}
	if k.ipv6.noSources() {
		k.log.Warn("this kernel lacks CONFIG_IPV6_MULTIPLE_TABLES; no source-specific IPv6 route will be installed")
	}
}

// SetInterfaces names, by index, the links on which the routing protocol runs. They
// get forwarding turned on, and reverse-path filtering turned off until they are no longer named.
func (k *Kernel) SetInterfaces(indexes []int) {
	indexes = slices.Sorted(slices.Values(indexes))
	if slices.Equal(indexes, k.meshLinks) {
		return
	}
	for _, index := range k.meshLinks {
		if l := k.links[index]; l != nil && !slices.Contains(indexes, index) {
			k.sysctls.Release(l.Name)
		}
	}
	k.meshLinks = indexes
	k.applySysctls()
}

// Sysctls returns the values that kernel variables had before they were first
// changed, for a later Open. Open, Reconfigure, SetInterfaces and a change of links
// may alter them.
func (k *Kernel) Sysctls() map[string]string { return k.sysctls.Original() }

// Close removes all our routes and rules, and restores the kernel's variables.
func (k *Kernel) Close() error {
	k.begin()
	var errs []error
	for _, f := range k.families() {
		errs = append(errs, f.clear())
	}
	k.sysctls.Restore()
	return errors.Join(append(errs, k.Detach())...)
}

// Detach closes the Kernel and leaves everything in place, for a later Open to adopt.
func (k *Kernel) Detach() error {
	for _, f := range k.families() {
		f.table.Commit()
	}
	return errors.Join(k.monitor.Close(), k.conn.Close())
}
