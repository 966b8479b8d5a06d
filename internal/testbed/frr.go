package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const frrPrograms = "/usr/lib/frr"

// frrSandbox runs an FRR program with the node's directory, $1, in place of the
// machine's own for FRR. FRR insists that its user is in the group frrvty.
const frrSandbox = `set -e
mount --bind "$1/group" /etc/group
mount --bind "$1" /var/tmp
mount -t tmpfs frr /var/run
mkdir /var/run/frr
shift
exec "$@"`

// SpeakFRR starts FRR's zebra and its Babel daemon, and returns the latter. FRR
// knows neither source-specific routes nor IPv4 over IPv6 next hops.
func (n *Node) SpeakFRR(s Settings) *Process {
	n.t.Helper()
	if _, err := exec.LookPath(filepath.Join(frrPrograms, "babeld")); err != nil {
		Missing(n.t, "needs FRR: apt install frr")
	}
	n.WriteFile("group", "root:x:0:\nfrrvty:x:0:root\n")
	n.WriteFile("vtysh.conf", "")
	s = n.complete(s)
	n.startFRR("zebra")
	babeld := n.startFRR("babeld")
	// If it is configured before zebra has told it of an interface, it stays deaf there.
	Eventually(n.t, Patience, func() error {
		known := n.askFRR("--command", "show babel interface")
		for _, name := range s.Interfaces {
			if !strings.Contains(known, name+" is up") {
				return fmt.Errorf("%s does not know %s:\n%s", babeld, name, known)
			}
		}
		return nil
	})
	n.askFRR("--inputfile", n.WriteFile("frr.conf", s.frr()))
	return babeld
}

// startFRR starts one of FRR's daemons, and waits until it answers.
func (n *Node) startFRR(daemon string) *Process {
	n.t.Helper()
	p := n.Start("unshare", "--mount", "sh", "-c", frrSandbox, "sh", n.Dir, filepath.Join(frrPrograms, daemon),
		"--user", "root", "--group", "root", "--config_file", n.WriteFile(daemon+".conf", ""), "--log", "stdout",
		"--vty_port", "0", "--vty_socket", n.Dir, "--socket", filepath.Join(n.Dir, "zserv.api"))
	p.name = "FRR's " + daemon
	Eventually(n.t, Patience, func() error {
		if !p.Running() {
			n.t.Fatalf("%s exited at start:\n%s", p, p.Log())
		}
		_, err := os.Stat(filepath.Join(n.Dir, daemon+".vty"))
		return err
	})
	return p
}

// askFRR runs vtysh against the Babel daemon.
func (n *Node) askFRR(args ...string) string {
	n.t.Helper()
	common := []string{"--vty_socket", n.Dir, "--config_dir", n.Dir, "--daemon", "babeld"}
	return n.Run("vtysh", append(common, args...)...)
}

func (s Settings) frr() string {
	if s.Hello != 0 {
		hello := s.Hello.Milliseconds()
		s.Interface += fmt.Sprintf("\n babel hello-interval %d\n babel update-interval %d", hello, 4*hello)
	}
	var text, networks string
	for _, name := range s.Interfaces {
		text += fmt.Sprintf("interface %s\n babel %s\n %s\nexit\n", name, s.linkType(), s.Interface)
		networks += " network " + name + "\n"
	}
	text += "router babel\n redistribute ipv4 kernel\n redistribute ipv6 kernel\n"
	return text + networks + s.General + "\nexit\n" + s.Extra
}
