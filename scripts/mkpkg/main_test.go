package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"crypto/sha256"
	"debug/elf"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return data
}

func write(t *testing.T, dir, name, text string, mode fs.FileMode) string {
	t.Helper()
	name = filepath.Join(dir, name)
	check(t, os.MkdirAll(filepath.Dir(name), 0o755))
	check(t, os.WriteFile(name, []byte(text), mode))
	return name
}

// sample returns options for a small source tree, with a stand-in binary.
func sample(t *testing.T) options {
	dir := t.TempDir()
	for name, text := range map[string]string{
		"go.mod":                   "module shinar\n",
		"agent/cmd/shinar/main.go": "package main\nvar version string\nfunc main() { println(version) }\n",

		"openwrt-package/shinar/files/etc/config/shinar":                    "config general\n",
		"openwrt-package/luci-app-shinar/htdocs/luci-static/status.js":      "'use strict';\n",
		"openwrt-package/luci-app-shinar/root/usr/share/luci/menu.d/x.json": "{}\n",
	} {
		write(t, dir, name, text, 0o600)
	}
	write(t, dir, "openwrt-package/shinar/files/etc/init.d/shinar", "#!/bin/sh\n", 0o700)
	return options{
		source: dir, out: filepath.Join(dir, "dist"), version: "1.2.3", epoch: "1700000000",
		archs: "mips_24kc", binary: write(t, dir, "binary", strings.Repeat("code", 1000), 0o600),
	}
}

// unpack reads a gzipped tar, and lists its members with their modes.
func unpack(t *testing.T, archive []byte) (listing string, contents map[string][]byte) {
	t.Helper()
	unzipped, err := gzip.NewReader(bytes.NewReader(archive))
	check(t, err)
	contents = map[string][]byte{}
	for r := tar.NewReader(unzipped); ; {
		h, err := r.Next()
		if errors.Is(err, io.EOF) {
			return listing, contents
		}
		check(t, err)
		if h.Uid != 0 || h.Gid != 0 {
			t.Errorf("%s belongs to %d:%d", h.Name, h.Uid, h.Gid)
		}
		listing += strconv.FormatInt(h.Mode, 8) + " " + h.Name + "\n"
		contents[h.Name], err = io.ReadAll(r)
		check(t, err)
	}
}

func wantParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func TestIPK(t *testing.T) {
	o := sample(t)
	check(t, run(o, io.Discard))
	listing, outer := unpack(t, read(t, o.out, "shinar_1.2.3-r1_mips_24kc.ipk"))
	wantParts(t, listing, "644 ./debian-binary\n644 ./data.tar.gz\n644 ./control.tar.gz\n")
	listing, _ = unpack(t, outer["./data.tar.gz"])
	wantParts(t, listing, "755 ./etc/\n755 ./etc/config/\n600 ./etc/config/shinar\n755 ./etc/init.d/\n755 ./etc/init.d/shinar\n"+
		"755 ./usr/\n755 ./usr/sbin/\n755 ./usr/sbin/shinar\n")
	listing, control := unpack(t, outer["./control.tar.gz"])
	wantParts(t, listing, "755 ./postinst\n", "755 ./prerm\n")
	wantParts(t, string(control["./conffiles"]), "/etc/config/shinar\n")
	wantParts(t, string(control["./control"]), "Package: shinar\nVersion: 1.2.3-r1\n",
		"Architecture: mips_24kc\nInstalled-Size: 4025\n")

	_, outer = unpack(t, read(t, o.out, "luci-app-shinar_1.2.3-r1_all.ipk"))
	listing, _ = unpack(t, outer["./data.tar.gz"])
	wantParts(t, listing, "644 ./www/luci-static/status.js\n", "644 ./usr/share/luci/menu.d/x.json\n")
}

func TestAPK(t *testing.T) {
	o := sample(t)
	check(t, run(o, io.Discard))
	listing, files := unpack(t, read(t, o.out, "shinar_1.2.3-r1_mips_24kc.apk"))
	wantParts(t, listing, "600 etc/config/shinar\n", "755 usr/sbin/shinar\n", "755 .post-install\n", "755 .pre-deinstall\n")
	wantParts(t, string(files[".PKGINFO"]), "pkgver = 1.2.3-r1\narch = mips_24kc\n")
	wantParts(t, string(files[".post-upgrade"]), "pkgname=shinar\nexport PKG_UPGRADE=1\ndefault_postinst")
	wantParts(t, string(files["lib/apk/packages/shinar.list"]), "/etc/init.d/shinar\n")
	wantParts(t, string(files["lib/apk/packages/shinar.conffiles"]), "/etc/config/shinar\n")

	_, files = unpack(t, read(t, o.out, "luci-app-shinar_1.2.3-r1_all.apk"))
	wantParts(t, string(files[".PKGINFO"]), "arch = noarch\n", "depend = luci-base\ndepend = shinar\n")
}

func TestReproducible(t *testing.T) {
	usign, apk := newUsignKey(t), newAPKKey(t)
	build := func() map[string]string {
		o := sample(t)
		o.binary, o.usignKey, o.apkKey = "", usign, apk
		check(t, run(o, io.Discard))
		files := map[string]string{}
		check(t, fs.WalkDir(os.DirFS(o.out), ".", func(name string, d fs.DirEntry, err error) error {
			if err == nil && !d.IsDir() {
				files[name] = string(read(t, o.out, name))
			}
			return err
		}))
		return files
	}
	first, second := build(), build()
	if len(first) != 12 {
		t.Errorf("want 4 packages and a feed of 8 files, got %v", slices.Sorted(maps.Keys(first)))
	}
	for name := range first {
		if first[name] != second[name] {
			t.Errorf("%s differs between two builds", name)
		}
	}

	_, files := unpack(t, []byte(first["shinar_1.2.3-r1_mips_24kc.apk"]))
	binary, err := elf.NewFile(bytes.NewReader(files["usr/sbin/shinar"]))
	check(t, err)
	if binary.Machine != elf.EM_MIPS || binary.Data != elf.ELFDATA2MSB || binary.Section(".interp") != nil {
		t.Errorf("the binary is %v %v, want static big-endian MIPS", binary.Machine, binary.Data)
	}
}

func TestRefusals(t *testing.T) {
	noise := make([]byte, maxPackageSize)
	rand.Read(noise)
	for want, spoil := range map[string]func(*options){
		"binary is 1 bytes over":     func(o *options) { write(t, o.source, "binary", strings.Repeat("x", maxBinarySize+1), 0) },
		"over its limit of 2000000":  func(o *options) { write(t, o.source, "binary", string(noise), 0) },
		`unknown architecture "z80"`: func(o *options) { o.archs = "mips_24kc z80" },
		"exactly one architecture":   func(o *options) { o.archs = "" },
		`version "v1.2.3"`:           func(o *options) { o.version = "v1.2.3" },
		"SOURCE_DATE_EPOCH":          func(o *options) { o.epoch = "yesterday" },
		"not a usign secret key":     func(o *options) { o.usignKey = newAPKKey(t) },
		"not an ECDSA private key":   func(o *options) { o.apkKey = newUsignKey(t) },
	} {
		o := sample(t)
		spoil(&o)
		if err := run(o, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
		if left, _ := filepath.Glob(filepath.Join(o.out, "shinar_*")); left != nil {
			t.Errorf("%s: wrote %v all the same", want, left)
		}
	}
}

func TestAnAPKHoldsTheHashOfItsData(t *testing.T) {
	o := sample(t)
	check(t, run(o, io.Discard))
	control, data, err := cutMember(read(t, o.out, "shinar_1.2.3-r1_mips_24kc.apk"))
	check(t, err)
	wantParts(t, string(control), fmt.Sprintf("\ndatahash = %x\n", sha256.Sum256(data)))
}
