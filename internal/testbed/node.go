package testbed

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A Network is a set of nodes and links that lasts until the test ends.
type Network struct {
	t   T
	dir string
	// wire is a hidden node that every link runs through. A link can so be cut
	// or impaired without touching the nodes at its ends.
	wire *Node

	mu        sync.Mutex
	nodes     []*Node
	ifaces    []*Iface
	lastIndex int
}

// New returns an empty network. If the test fails, each node's routes and the
// end of each process's log are logged.
func New(t T) *Network {
	t.Helper()
	if err := privilege(); err != nil {
		Missing(t, "needs network namespaces (%v): run as root, or allow unprivileged user namespaces "+
			"(on Ubuntu: sysctl kernel.apparmor_restrict_unprivileged_userns=0)", err)
	}
	root, err := scratch()
	nw := &Network{t: t, lastIndex: 1000}
	nw.must(err, "scratch directory")
	nw.dir, err = os.MkdirTemp(root, "")
	nw.must(err, "scratch directory")
	t.Cleanup(func() { os.RemoveAll(nw.dir) })

	nw.wire = nw.newNode("wire.")
	nw.wire.Sysctl("net/ipv6/conf/default/disable_ipv6", "1")
	return nw
}

func (nw *Network) must(err error, what string) {
	nw.t.Helper()
	if err != nil {
		nw.t.Fatalf("%s: %v", what, err)
	}
}

// A Node is a host or a router: one network namespace.
type Node struct {
	Name string
	// Dir is a directory for the node's files.
	Dir string

	nw   *Network
	t    T
	ns   *os.File
	conn *netlink.Conn
}

// Host adds a node that does not forward. Its name may be 12 characters long.
func (nw *Network) Host(name string) *Node {
	nw.t.Helper()
	n := nw.newNode(name)
	for _, scope := range []string{"all", "default", "lo"} {
		n.Sysctl("net/ipv4/conf/"+scope+"/rp_filter", "0")
		n.Sysctl("net/ipv6/conf/"+scope+"/accept_dad", "0")
		n.Sysctl("net/ipv6/conf/"+scope+"/router_solicitations", "0")
	}
	n.Sysctl("net/ipv4/ip_forward", "0")
	n.Iface("lo").Up()
	nw.mu.Lock()
	defer nw.mu.Unlock()
	nw.nodes = append(nw.nodes, n)
	return n
}

// Router adds a node that forwards both families.
func (nw *Network) Router(name string) *Node {
	nw.t.Helper()
	n := nw.Host(name)
	n.Sysctl("net/ipv4/ip_forward", "1")
	n.Sysctl("net/ipv6/conf/all/forwarding", "1")
	return n
}

// Routers adds a router for each name.
func (nw *Network) Routers(names ...string) []*Node {
	nw.t.Helper()
	routers := make([]*Node, len(names))
	for i, name := range names {
		routers[i] = nw.Router(name)
	}
	return routers
}

// Nodes returns the nodes in the order of their making.
func (nw *Network) Nodes() []*Node {
	nw.mu.Lock()
	defer nw.mu.Unlock()
	return slices.Clone(nw.nodes)
}

func (nw *Network) newNode(name string) *Node {
	nw.t.Helper()
	n := &Node{Name: name, Dir: filepath.Join(nw.dir, name), nw: nw, t: nw.t}
	n.must(os.Mkdir(n.Dir, 0o755), "new node")
	onSpareThread(func() {
		n.must(unix.Unshare(unix.CLONE_NEWNET), "new namespace")
		var err error
		n.ns, err = os.Open(fmt.Sprintf("/proc/self/task/%d/ns/net", unix.Gettid())) // Linux 3.10 has no thread-self
		n.must(err, "new namespace")
		n.conn, err = netlink.Dial(unix.NETLINK_ROUTE, nil)
		n.must(err, "netlink")
	})
	_ = n.conn.SetOption(netlink.ExtendedAcknowledge, true) // It only improves error messages.
	nw.t.Cleanup(func() {
		defer n.ns.Close()
		defer n.conn.Close()
		if nw.t.Failed() && n != nw.wire {
			nw.t.Logf("routes of %s:\n%s", name, lastLines(n.forwarding(), 30))
		}
	})
	return n
}

func (n *Node) String() string { return n.Name }

func (n *Node) must(err error, what string) {
	n.t.Helper()
	n.nw.must(err, n.Name+": "+what)
}

// Do calls f inside the node. Sockets that f opens stay there, and may be used
// from anywhere; goroutines that f starts are outside.
func (n *Node) Do(f func()) {
	n.t.Helper()
	onSpareThread(func() {
		n.must(n.enter(), "enter namespace")
		f()
	})
}

// enter moves the calling thread, which must be locked and never unlocked.
func (n *Node) enter() error { return unix.Setns(int(n.ns.Fd()), unix.CLONE_NEWNET) }

// socket opens a non-blocking socket in the node.
func (n *Node) socket(domain, kind, protocol int) (fd int) {
	n.t.Helper()
	var err error
	n.Do(func() { fd, err = unix.Socket(domain, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol) })
	n.must(err, "socket")
	growReceiveBuffer(fd)
	return fd
}

// growReceiveBuffer lets a socket ride out a stall of its reader. Only real root
// may pass the system's limit.
func growReceiveBuffer(fd int) {
	const size = 16 << 20
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size)
	}
}

// Sysctl sets a kernel variable, named by its path under /proc/sys.
func (n *Node) Sysctl(name, value string) {
	n.t.Helper()
	var err error
	n.Do(func() { err = os.WriteFile("/proc/sys/"+name, []byte(value), 0) })
	n.must(err, "sysctl")
}

// ReadSysctl returns a kernel variable, named by its path under /proc/sys.
func (n *Node) ReadSysctl(name string) string {
	n.t.Helper()
	var value []byte
	var err error
	n.Do(func() { value, err = os.ReadFile("/proc/sys/" + name) })
	n.must(err, "sysctl")
	return strings.TrimSpace(string(value))
}

// WriteFile writes a file in the node's directory, and returns its path.
func (n *Node) WriteFile(name, text string) string {
	n.t.Helper()
	path := filepath.Join(n.Dir, name)
	n.must(os.WriteFile(path+".new", []byte(text), 0o600), "write file")
	n.must(os.Rename(path+".new", path), "write file")
	return path
}

func lastLines(text string, count int) string {
	lines := strings.Split(strings.TrimRight(text, "\n"), "\n")
	if len(lines) > count {
		lines = append([]string{"..."}, lines[len(lines)-count:]...)
	}
	return "\t" + strings.Join(lines, "\n\t")
}
