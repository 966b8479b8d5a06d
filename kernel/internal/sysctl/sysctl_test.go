package sysctl

import (
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var quiet = slog.New(slog.DiscardHandler)

func TestADamagedStateNamesNothingElse(t *testing.T) {
	good := map[string]string{"ipv4/conf/eth0.2/rp_filter": "2"}
	saved := map[string]string{
		"ipv4/conf/../rp_filter": "1", "../kernel/panic": "1", "ipv4/conf/all/proxy_arp": "1",
		"ipv6/conf/all/forwarding": "yes", "ipv4/conf/all/forwarding": "",
	}
	maps.Copy(saved, good)
	if got := New(t.TempDir(), saved, quiet).Original(); !maps.Equal(got, good) {
		t.Errorf("kept %v", got)
	}
}

func TestARenamedLinkGetsItsValueBack(t *testing.T) {
	root := t.TempDir()
	conf := filepath.Join(root, "ipv4/conf")
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	expect := func(link, want string) {
		t.Helper()
		if got, _ := os.ReadFile(filepath.Join(conf, link, "rp_filter")); string(got) != want {
			t.Errorf("%s has %q, want %q", link, got, want)
		}
	}
	must(os.MkdirAll(conf+"/eth0", 0o700))
	must(os.WriteFile(conf+"/eth0/rp_filter", []byte("1\n"), 0o600))
	s := New(root, nil, quiet)
	s.Apply([]string{"eth0", "absent"})
	expect("eth0", "0")
	must(os.Rename(conf+"/eth0", conf+"/mesh"))
	s.Rename("eth0", "mesh")
	s.Restore()
	expect("mesh", "1")
}

func TestAVariableThatCannotBeReadIsReported(t *testing.T) {
	root := t.TempDir()
	if err := os.MkdirAll(root+"/ipv6/conf/all/forwarding", 0o700); err != nil {
		t.Fatal(err)
	}
	var log strings.Builder
	s := New(root, nil, slog.New(slog.NewTextHandler(&log, nil)))
	s.Apply(nil)
	s.Apply(nil)
	if got := log.String(); strings.Count(got, "\n") != 1 || !strings.Contains(got, "net.ipv6.conf.all.forwarding") {
		t.Errorf("the log is %q, want one warning", got)
	}
}
