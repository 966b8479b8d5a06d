package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"shinar/internal/testbed"
)

// A machine is a node with its own processes, /run, /var/lib and /var/log, on which
// shinar stands in the place of Debian's babeld. A daemon that has left the
// terminal ends with it.
type machine struct {
	*testbed.Node
	t    *testing.T
	init *testbed.Process
}

const machineInit = `set -e
mount --make-rprivate /
mount -t proc proc /proc
for dir in /run /var/lib /var/log; do mount -t tmpfs tmpfs $dir; done
for file in /etc/babeld.conf /etc/default/babeld; do mount --bind "$(mktemp -p /run)" $file; done
mount --bind "$0" /usr/sbin/babeld
mkdir /run/bin; ln -s "$0" /run/bin/shinar
echo ready
while :; do sleep 1 & wait; done # reaps orphans`

// newMachine links a machine to a real babeld. Each has a prefix of its own.
func newMachine(t *testing.T) (m *machine, peer *testbed.Node) {
	t.Parallel()
	if _, err := os.Stat("/etc/init.d/babeld"); err != nil {
		testbed.Missing(t, "needs Debian's package babeld")
	}
	nw := testbed.New(t)
	node, peer := nw.Router("m"), nw.Router("peer")
	nw.LinkAs(node, "eth0", peer, "to-m")
	node.Own("2001:db8:a::1/64")
	peer.Own("2001:db8:b::1/64")
	peer.Speak(testbed.Babeld, testbed.Quick)
	cmd := exec.Command("sh", "-c", machineInit, testbed.Binary(t, testbed.Shinar))
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNS | syscall.CLONE_NEWPID}
	m = &machine{Node: node, t: t, init: node.StartCmd(cmd)}
	m.init.WaitLog("ready")
	return m, peer
}

func (m *machine) try(script string) (output string, status int) {
	m.t.Helper()
	stdout, stderr, status := m.Try("nsenter", "--target", strconv.Itoa(m.init.PID()), "--mount", "--pid",
		"env", "PATH=/run/bin:/usr/sbin:/usr/bin:/sbin:/bin", "sh", "-ec", script)
	return strings.TrimSpace(stdout + stderr), status
}

func (m *machine) sh(script string) string {
	m.t.Helper()
	output, status := m.try(script)
	if status != 0 {
		log, _ := m.try("cat /var/log/babeld.log")
		m.t.Fatalf("%s: exit status %d\n%s\nlog:\n%s", script, status, output, log)
	}
	return output
}

func (m *machine) waitSh(script string) {
	m.t.Helper()
	testbed.Eventually(m.t, testbed.Patience, func() error {
		if output, status := m.try(script); status != 0 {
			return fmt.Errorf("%s: exit status %d\n%s", script, status, output)
		}
		return nil
	})
}

func (m *machine) waitForTraffic(peer *testbed.Node) {
	m.t.Helper()
	m.WaitPath("2001:db8:a::1", "2001:db8:b::1", "m peer")
	peer.WaitPath("2001:db8:b::1", "2001:db8:a::1", "peer m")
}

func TestDebiansScriptsRunShinarAsBabeld(t *testing.T) {
	m, peer := newMachine(t)
	m.sh(`echo 'INTERFACES=eth0 DAEMON_ARGS="-S /var/lib/babeld/state -H 0.5"' >/etc/default/babeld
		echo 'router-id 02:00:00:00:00:0a' >/etc/babeld.conf
		mkdir /var/lib/babeld; echo 4710 >/var/lib/babeld/state
		/etc/init.d/babeld start; /etc/init.d/babeld start; /etc/init.d/babeld status`)
	m.waitForTraffic(peer)
	pid := m.sh("cat /run/babeld.pid")
	m.sh(`shinar status --json | grep '"seqno": 471[12]'; test -z "$(grep -E ' (warn|error) ' /var/log/babeld.log)"`)

	// The rotation is logrotate's, with the command from babeld's file for it.
	probe := m.Probe("2001:db8:a::1", "2001:db8:b::1")
	m.sh(`mv /var/log/babeld.log /var/log/babeld.log.1; eval "$(grep kill /etc/logrotate.d/babeld)"`)
	m.waitSh("test -f /var/log/babeld.log")
	m.waitSh("kill -USR1 " + pid + "; grep '^2001:db8:b::/64 from ::/0 metric 96 .* via eth0 .*(installed)' /var/log/babeld.log")
	probe.WantNoLoss()

	m.sh("/etc/init.d/babeld restart; test $(cat /run/babeld.pid) != " + pid)
	m.waitForTraffic(peer)
	m.sh("/etc/init.d/babeld stop; test ! -e /run/babeld.pid; test $(ls /var/lib/babeld) = state")
	if routes := m.BabelRoutes(); len(routes) > 0 {
		t.Errorf("routes remain: %v", routes)
	}
}

func TestBabeldInTheBackground(t *testing.T) {
	m, peer := newMachine(t)
	for script, cause := range map[string]string{
		"babeld -D":                              "no interface",
		"babeld -D -C 'in dney' eth0":            "shinar: -C: in: 'dney'",
		"babeld -D -c /absent eth0":              "shinar: /absent: no such file",
		"babeld -D -L /absent/log eth0":          "shinar: log file /absent/log",
		"babeld -D -I /absent/pid eth0":          "/absent/pid",
		"babeld -C 'daemonise yes' -g /run eth0": "shinar: monitoring socket /run",
	} {
		if output, status := m.try(script); status != 1 || !strings.Contains(output, cause) || strings.Contains(output, "\n") {
			t.Errorf("%s: exit status %d, with %q; want 1, with %q", script, status, output, cause)
		}
		m.sh("test ! -e /run/babeld.pid")
	}

	// Its output is a pipe, which the daemon must not hold open.
	said := m.sh(`echo 'interface eth0 faraway true' | shinar babeld -DH.5 -c /dev/stdin 2>&1 | cat; shinar status >/dev/null`)
	if !strings.Contains(said, "/dev/stdin:1: warning: faraway") {
		t.Errorf("the terminal shows %q", said)
	}
	if output, status := m.try("shinar reload"); status != 1 || !strings.Contains(output, "/dev/stdin was a pipe") {
		t.Errorf("a reload: exit status %d, with %q", status, output)
	}
	m.waitForTraffic(peer)
	if output, status := m.try("babeld -D eth0"); status != 1 || !strings.Contains(output, "is running") {
		t.Errorf("a second daemon: exit status %d, with %q", status, output)
	}

	// hnetd does this at each change of its links.
	probe := m.Probe("2001:db8:a::1", "2001:db8:b::1")
	for range 3 {
		m.sh("kill -9 $(cat /run/babeld.pid); rm /run/babeld.pid; babeld -D -H .5 eth0; test -f /run/babeld.pid; shinar status")
	}
	probe.WantNoLoss()

	// A daemon in another network namespace shares the files, but not the router-id.
	ids := strings.Fields(m.sh(`unshare -n babeld -D -I '' lo
		for socket in /run/shinar.sock /var/lib/babel-state.1.sock; do
			shinar status --json -s $socket | sed -n 's/^  "router_id": //p'
		done`))
	if len(ids) != 2 || ids[0] == ids[1] {
		t.Errorf("router-ids %q", ids)
	}

	m.sh("grep -x babeld /proc/$(cat /run/babeld.pid)/comm; kill -HUP $(cat /run/babeld.pid)")
	m.waitSh("test ! -e /run/babeld.pid")
	m.WaitRoute("2001:db8:b::1", "", "")
}

// Other routers' filters may name the router-id that babeld made.
func TestCalledAsBabeldKeepsItsRouterID(t *testing.T) {
	m, _ := newMachine(t)
	m.IP("link add lan index 7 address 00:11:22:33:44:55 type veth peer name spare index 8")
	m.sh(`babeld -D eth0; shinar status | grep ' 02:11:22:ff:fe:33:44:55$'; kill $(cat /run/babeld.pid)`)
	m.waitSh("test ! -e /run/babeld.pid")
	m.sh(`babeld -Dr eth0; shinar status | grep Router-id | grep -v 33:44:55`)
}

func TestSplitSetupIsReadAgainOnReload(t *testing.T) {
	t.Parallel()
	r := testbed.New(t).Router("r")
	if err := os.Mkdir(r.Dir+"/babeld.d", 0o755); err != nil {
		t.Fatal(err)
	}
	r.WriteFile("babeld.conf", "interface a rxcost 1\ninterface b rxcost 1\ninterface c rxcost 1")
	d := r.Shinar(fmt.Sprintf(`config general
		option conf_file '%s/babeld.conf'
		option conf_dir '%[1]s/babeld.d'
	config interface
		option ifname 'c'
		option rxcost '3'
`, r.Dir))
	waitListed(t, d, "interfaces", "name rxcost", "a 1", "b 1", "c 3")

	r.WriteFile("babeld.conf", "interface a rxcost 4")
	r.WriteFile("babeld.d/hnetd.conf", "interface b rxcost 2\ninterface c rxcost 2")
	d.Ask("reload")
	waitListed(t, d, "interfaces", "name rxcost", "a 4", "b 2", "c 3")

	r.WriteFile("babeld.d/hnetd.conf", "interface b\ninterface d rxcots 2")
	if _, stderr, status := d.Try("reload"); status != 1 || !strings.Contains(stderr, "hnetd.conf:2: unknown option 'rxcots'") {
		t.Errorf("exit status %d, with %q", status, stderr)
	}
	waitListed(t, d, "interfaces", "name rxcost", "a 4", "b 2", "c 3")
}
