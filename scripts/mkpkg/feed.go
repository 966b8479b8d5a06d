package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// archives is one package in both formats.
type archives struct {
	*pkg
	ipk, apk []byte
}

func (p *pkg) archive() (archives, error) {
	ipk, ipkErr := p.ipk()
	apk, apkErr := p.apk()
	return archives{p, ipk, apk}, errors.Join(ipkErr, apkErr)
}

func (p *pkg) baseName() string { return p.name + "_" + p.version + "_" + p.arch }

func (a archives) write(dir string) error {
	return writeFiles(dir, map[string][]byte{a.baseName() + ".ipk": a.ipk, a.baseName() + ".apk": a.apk})
}

// writeFeed replaces dir with a feed, for opkg and apk alike, of packages that
// suit one architecture. They must be in order of name.
func writeFeed(dir string, keys keys, packages ...archives) error {
	opkg := opkgIndex(packages)
	apk, err := apkIndex(packages, keys.apk)
	if err != nil {
		return err
	}
	feed := map[string][]byte{"Packages": opkg, "Packages.gz": compress(opkg), "packages.adb": apk}
	if keys.usign != nil {
		feed["Packages.sig"] = keys.usign.sign(opkg)
	}
	for _, a := range packages {
		feed[a.baseName()+".ipk"] = a.ipk
		feed[a.name+"-"+a.version+".apk"] = a.apk
	}
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	return writeFiles(dir, feed)
}

func opkgIndex(packages []archives) (index []byte) {
	for _, a := range packages {
		location := fmt.Sprintf("Filename: %s.ipk\nSize: %d\nSHA256sum: %x\n", a.baseName(), len(a.ipk), sha256.Sum256(a.ipk))
		index = fmt.Appendln(index, a.control(location))
	}
	return padForUsign(index)
}

// padForUsign avoids the two lengths at which older releases of usign compute
// a wrong SHA-512.
func padForUsign(index []byte) []byte {
	if n := (64 + len(index)) % 128; n == 110 || n == 111 {
		return append(index, "\n\n"...)
	}
	return index
}

func writeFiles(dir string, files map[string][]byte) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for name, data := range files {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o644); err != nil {
			return err
		}
	}
	return nil
}
