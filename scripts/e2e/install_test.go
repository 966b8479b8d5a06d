package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"shinar/internal/testbed"
)

func TestMakeInstall(t *testing.T) {
	t.Parallel()
	output := func(program string, args ...string) string {
		t.Helper()
		out, err := exec.Command(testbed.Need(t, program), args...).CombinedOutput()
		if err != nil {
			t.Fatalf("%s %v: %v\n%s", program, args, err, out)
		}
		return string(out)
	}
	root := t.TempDir()
	runMake := func(target string) {
		t.Helper()
		output("make", "-C", "../..", target, "DESTDIR="+root, "PREFIX=/usr", "BINARY="+testbed.Binary(t, testbed.Shinar))
	}
	shinar, config := filepath.Join(root, "usr/sbin/shinar"), filepath.Join(root, "etc/config/shinar")

	runMake("install")
	output(shinar, "check", "-c", config)
	if unit := output("cat", root+"/usr/lib/systemd/system/shinar.service"); !strings.Contains(unit, "ExecStart=/usr/sbin/shinar run") {
		t.Errorf("the unit does not start the installed binary:\n%s", unit)
	}
	manual := strings.ReplaceAll(output("cat", root+"/usr/share/man/man8/shinar.8"), `\-`, "-")
	listed := regexp.MustCompile(`(?m)^  ([-a-z]+) `)
	commands := listed.FindAllStringSubmatch(output(shinar, "--help"), -1)
	if len(commands) == 0 {
		t.Error("found no commands in the help")
	}
	for _, command := range commands {
		for _, word := range append(listed.FindAllStringSubmatch(output(shinar, command[1], "--help"), -1), command) {
			if word[1] != "shinar" && !regexp.MustCompile(`\.TP\n\.B[IR]? `+word[1]+`\s`).MatchString(manual) {
				t.Errorf("the manual page does not describe %s", word[1])
			}
		}
	}

	const edited = "config general # edited\n"
	if err := os.WriteFile(config, []byte(edited), 0o600); err != nil {
		t.Fatal(err)
	}
	runMake("install")
	runMake("uninstall")
	if left := output("find", root, "-type", "f", "-exec", "cat", "{}", "+"); left != edited {
		t.Errorf("after a second install and an uninstall, want only the edited configuration, got:\n%.200s", left)
	}
}
