package wrt

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// A Manager is one of OpenWrt's package managers.
type Manager struct {
	Name            string
	Path            string // in the root
	suffix          string
	install, remove string
}

// The package managers: opkg up to OpenWrt 24.10, and then apk.
var (
	Opkg = Manager{"opkg", "bin/opkg", ".ipk", "opkg install", "opkg remove"}
	Apk  = Manager{
		"apk", "usr/bin/apk", ".apk",
		"apk add --allow-untrusted --force-non-repository --no-network", "apk del --no-network",
	}
)

// Install builds this source tree's packages with the given version, and installs
// the named one or upgrades to it. It returns what the manager printed.
func (r *Router) Install(m Manager, name, version string) string {
	r.t.Helper()
	Root(r.t, m.Path)
	arch := r.Sh(`. /etc/openwrt_release; echo "$DISTRIB_ARCH"`)
	for file, contents := range build(r.t, arch, version) {
		if strings.HasPrefix(file, name+"_") && strings.HasSuffix(file, m.suffix) {
			r.Put("/tmp/"+file, contents)
			return r.Sh(m.install+` "$1"`, "/tmp/"+file)
		}
	}
	r.t.Fatalf("make packages wrote no %s%s", name, m.suffix)
	return ""
}

// Remove removes a package, and returns what the manager printed.
func (r *Router) Remove(m Manager, name string) string {
	r.t.Helper()
	return r.Sh(m.remove+` "$1"`, name)
}

// builds holds, for each version, a function that returns the packages' contents
// by file name.
var builds sync.Map

func build(t testing.TB, arch, version string) map[string]string {
	t.Helper()
	once, _ := builds.LoadOrStore(version, sync.OnceValues(func() (map[string]string, error) {
		return makePackages(t.TempDir(), arch, version)
	}))
	packages, err := once.(func() (map[string]string, error))()
	if err != nil {
		t.Fatal(err)
	}
	return packages
}

func makePackages(dir, arch, version string) (map[string]string, error) {
	gomod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command("make", "-C", filepath.Dir(string(gomod)), "packages", "ARCH="+arch, "DIST="+dir, "VERSION="+version)
	if out, err := cmd.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("make packages: %w\n%s", err, out)
	}
	files, err := filepath.Glob(filepath.Join(dir, "*.[ia]pk"))
	packages := map[string]string{}
	for _, file := range files {
		contents, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		packages[filepath.Base(file)] = string(contents)
	}
	return packages, err
}
