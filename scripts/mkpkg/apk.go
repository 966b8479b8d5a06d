package main

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/goreleaser/nfpm/v2"
	"github.com/goreleaser/nfpm/v2/apk"
	"github.com/goreleaser/nfpm/v2/files"
)

// apk returns the package in apk's version 2 format, which apk-tools 3 reads.
func (p *pkg) apk() ([]byte, error) {
	// nfpm takes its input, and the scripts' times, from disk.
	dir, err := os.MkdirTemp("", "mkpkg")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	stage := func(data []byte) string {
		name := filepath.Join(dir, fmt.Sprintf("%x", sha256.Sum256(data)))
		if err == nil {
			err = os.WriteFile(name, data, 0o600)
		}
		if err == nil {
			err = os.Chtimes(name, p.time, p.time)
		}
		return name
	}

	info := &nfpm.Info{
		Name: p.name, Version: p.version, VersionSchema: "none", Platform: "linux", Arch: p.apkArch(),
		Description: p.description, License: license, Maintainer: maintainer,
		MTime: p.time, DisableGlobbing: true,
	}
	info.Depends = p.depends
	info.Scripts.PostInstall = stage(p.script(p.afterInstall()))
	info.APK.Scripts.PostUpgrade = stage(p.script("export PKG_UPGRADE=1\n" + p.afterInstall()))
	info.Scripts.PreRemove = stage(p.script(beforeRemoval))
	for _, f := range p.apkFiles() {
		info.Contents = append(info.Contents, &files.Content{
			Source: stage(f.data), Destination: f.path,
			FileInfo: &files.ContentFileInfo{Owner: "root", Group: "root", Mode: f.mode, MTime: p.time},
		})
	}
	if err != nil {
		return nil, err
	}
	var buf bytes.Buffer
	if err := apk.Default.Package(info, &buf); err != nil {
		return nil, err
	}
	return p.recompress(buf.Bytes())
}

// recompress makes an apk smaller, since nfpm has no setting for that. Its first gzip
// member is the control archive, which holds the hash of the second.
func (p *pkg) recompress(loose []byte) ([]byte, error) {
	control, looseData, controlErr := cutMember(loose)
	archive, _, dataErr := cutMember(looseData)
	if err := errors.Join(controlErr, dataErr); err != nil {
		return nil, err
	}
	data := p.compressData(archive)
	hashLine := func(data []byte) []byte { return fmt.Appendf(nil, "datahash = %x", sha256.Sum256(data)) }
	before, after, found := bytes.Cut(control, hashLine(looseData))
	if !found {
		return nil, errors.New("nfpm's apk lacks the hash of its data")
	}
	return append(compress(slices.Concat(before, hashLine(data), after)), data...), nil
}

// cutMember unpacks the first member of a gzip file.
func cutMember(file []byte) (content, rest []byte, err error) {
	unread := bytes.NewReader(file)
	member, err := gzip.NewReader(unread)
	if err != nil {
		return nil, nil, err
	}
	member.Multistream(false)
	content, err = io.ReadAll(member)
	return content, file[len(file)-unread.Len():], err
}

func (p *pkg) apkArch() string {
	if p.arch == anyArch {
		return "noarch"
	}
	return p.arch
}

// apkFiles adds the lists in which OpenWrt looks for a package's init scripts,
// and for the configuration that a firmware upgrade keeps.
func (p *pkg) apkFiles() []file {
	var list, conffiles, sums []byte
	for _, f := range p.files {
		list = fmt.Appendln(list, f.path)
		if f.isConfig() {
			conffiles = fmt.Appendln(conffiles, f.path)
			sums = fmt.Appendf(sums, "%s %x\n", f.path, sha256.Sum256(f.data))
		}
	}
	base := "/lib/apk/packages/" + p.name
	lists := []file{{base + ".list", 0o644, list}}
	if conffiles != nil {
		lists = append(lists, file{base + ".conffiles", 0o644, conffiles}, file{base + ".conffiles_static", 0o644, sums})
	}
	return slices.Concat(p.files, lists)
}
