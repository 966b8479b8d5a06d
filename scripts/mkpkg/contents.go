package main

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"
)

const (
	license    = "MIT"
	maintainer = "The shinar project"
	anyArch    = "all"
)

// A release is one version of the source tree.
type release struct {
	source, version string
	time            time.Time // of every packaged file
}

// A pkg is what a package holds, whatever its format.
type pkg struct {
	name, version, arch  string
	section, description string
	depends              []string
	files                []file
	postinst             string // shell code to run after OpenWrt's own steps
	time                 time.Time
}

type file struct {
	path string
	mode fs.FileMode
	data []byte
}

// isConfig reports whether upgrades must keep the user's copy.
func (f file) isConfig() bool { return path.Dir(f.path) == "/etc/config" }

func (r release) newPkg(name, arch string) *pkg {
	return &pkg{name: name, version: r.version + "-r1", arch: arch, time: r.time}
}

func (r release) daemon(arch string, binary []byte) (*pkg, error) {
	p := r.newPkg("shinar", arch)
	p.section, p.description = "net", "Source-specific Babel router"
	p.files = []file{{"/usr/sbin/shinar", 0o755, binary}}
	return p, p.addTree(filepath.Join(r.source, "openwrt-package/shinar/files"), "/")
}

func (r release) luciApp() (*pkg, error) {
	p := r.newPkg("luci-app-shinar", anyArch)
	p.section, p.description = "luci", "LuCI status and settings pages for shinar"
	p.depends = []string{"luci-base", "shinar"}
	p.postinst = `if [ -z "$IPKG_INSTROOT" ]; then
	rm -rf /tmp/luci-indexcache.* /tmp/luci-modulecache
	/etc/init.d/rpcd reload || true
fi
`
	dir := filepath.Join(r.source, "openwrt-package/luci-app-shinar")
	if err := p.addTree(filepath.Join(dir, "htdocs"), "/www"); err != nil {
		return nil, err
	}
	return p, p.addTree(filepath.Join(dir, "root"), "/")
}

// addTree adds the files under dir. Their modes do not depend on the umask of
// the checkout, and configuration, which may hold keys, is for root alone.
func (p *pkg) addTree(dir, mount string) error {
	return filepath.Walk(dir, func(name string, info fs.FileInfo, err error) error {
		if err != nil || info.IsDir() {
			return err
		}
		f := file{path: path.Join(mount, filepath.ToSlash(strings.TrimPrefix(name, dir))), mode: 0o644}
		if f.isConfig() {
			f.mode = 0o600
		} else if info.Mode()&0o100 != 0 {
			f.mode = 0o755
		}
		f.data, err = os.ReadFile(name)
		p.files = append(p.files, f)
		return err
	})
}

func totalSize(files []file) (size int) {
	for _, f := range files {
		size += len(f.data)
	}
	return size
}

// The maintainer scripts only call OpenWrt's default_postinst and default_prerm,
// as the SDK's do, so that a package behaves the same whichever built it.
func (p *pkg) script(body string) []byte {
	return []byte(`#!/bin/sh
[ "$IPKG_NO_SCRIPT" != 1 ] && [ -s "$IPKG_INSTROOT/lib/functions.sh" ] || exit 0
. "$IPKG_INSTROOT/lib/functions.sh"
export root="$IPKG_INSTROOT" pkgname=` + p.name + "\n" + body)
}

func (p *pkg) afterInstall() string { return `default_postinst "$0" "$@" || exit` + "\n" + p.postinst }

const beforeRemoval = `default_prerm "$0" "$@"` + "\n"
