package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"shinar/scripts/mkpkg/internal/squeeze"
)

// ipk returns the package as opkg reads it.
//
// nfpm can write this format, but states Installed-Size in KiB where opkg reads
// bytes. opkg would then begin an install that the flash has no room for, and
// it does not fail when it cannot write a file.
func (p *pkg) ipk() ([]byte, error) {
	var conffiles []byte
	for _, f := range p.files {
		if f.isConfig() {
			conffiles = fmt.Appendln(conffiles, f.path)
		}
	}
	control, controlErr := tarball(p.time, []file{
		{"/conffiles", 0o644, conffiles},
		{"/control", 0o644, []byte(p.control(""))},
		{"/postinst", 0o755, p.script(p.afterInstall())},
		{"/prerm", 0o755, p.script(beforeRemoval)},
	})
	data, dataErr := tarball(p.time, slices.SortedFunc(slices.Values(p.files), func(a, b file) int {
		return strings.Compare(a.path, b.path)
	}))
	ipk, err := tarball(p.time, []file{
		{"/debian-binary", 0o644, []byte("2.0\n")},
		{"/data.tar.gz", 0o644, p.compressData(data)},
		{"/control.tar.gz", 0o644, compress(control)},
	})
	return compress(ipk), errors.Join(controlErr, dataErr, err)
}

// control describes the package. An index has extra fields before the last.
func (p *pkg) control(extra string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Package: %s\nVersion: %s\n", p.name, p.version)
	if len(p.depends) > 0 {
		fmt.Fprintf(&b, "Depends: %s\n", strings.Join(p.depends, ", "))
	}
	fmt.Fprintf(&b, "License: %s\nSection: %s\nMaintainer: %s\n", license, p.section, maintainer)
	fmt.Fprintf(&b, "Architecture: %s\nInstalled-Size: %d\n", p.arch, totalSize(p.files))
	fmt.Fprintf(&b, "%sDescription: %s\n", extra, p.description)
	return b.String()
}

// tarball archives the files, each after its directories, in GNU format: opkg
// does not read PAX.
func tarball(mtime time.Time, files []file) ([]byte, error) {
	var buf bytes.Buffer
	w := tar.NewWriter(&buf)
	written := map[string]bool{"/": true}
	var add func(f file, kind byte) error
	add = func(f file, kind byte) error {
		if dir := path.Dir(path.Clean(f.path)); !written[dir] {
			written[dir] = true
			if err := add(file{path: dir + "/", mode: 0o755}, tar.TypeDir); err != nil {
				return err
			}
		}
		if err := w.WriteHeader(&tar.Header{
			Format: tar.FormatGNU, Typeflag: kind, Name: "." + f.path,
			Mode: int64(f.mode), Size: int64(len(f.data)), ModTime: mtime,
		}); err != nil {
			return err
		}
		_, err := w.Write(f.data)
		return err
	}
	for _, f := range files {
		if err := add(f, tar.TypeReg); err != nil {
			return nil, err
		}
	}
	if err := w.Close(); err != nil {
		return nil, err
	}
	return buf.Bytes(), nil
}

// compressData compresses a package's files. It takes its time where there is a size limit.
func (p *pkg) compressData(archive []byte) []byte {
	if p.arch == budgetArch {
		return squeeze.Gzip(archive)
	}
	return compress(archive)
}

func compress(data []byte) []byte {
	// The level is valid and the writer is memory, so nothing here can fail.
	var buf bytes.Buffer
	w, _ := gzip.NewWriterLevel(&buf, gzip.BestCompression)
	_, _ = w.Write(data)
	_ = w.Close()
	return buf.Bytes()
}
