package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func newUsignKey(t *testing.T) string {
	_, secret, err := ed25519.GenerateKey(nil)
	check(t, err)
	sum := sha512.Sum512(secret)
	raw, err := binary.Append(nil, binary.BigEndian, usignKey{
		Algorithm: [2]byte{'E', 'd'}, Checksum: [8]byte(sum[:]), ID: [8]byte{7: 1}, Secret: [64]byte(secret),
	})
	check(t, err)
	return write(t, t.TempDir(), "key", "untrusted comment: test\n"+base64.StdEncoding.EncodeToString(raw)+"\n", 0o600)
}

// newAPKKey returns the name of a private key, beside which is NAME.pem, the public key.
func newAPKKey(t *testing.T) string {
	key, err := ecdsa.GenerateKey(elliptic.P256(), nil)
	check(t, err)
	private, err := x509.MarshalECPrivateKey(key)
	check(t, err)
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	check(t, err)
	dir := t.TempDir()
	write(t, dir, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public})), 0o600)
	return write(t, dir, "key", string(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: private})), 0o600)
}

func TestSignedIndexes(t *testing.T) {
	o := sample(t)
	o.usignKey, o.apkKey = newUsignKey(t), newAPKKey(t)
	check(t, run(o, io.Discard))
	keys, err := loadKeys(o.usignKey, o.apkKey)
	check(t, err)
	feed := filepath.Join(o.out, "feed/mips_24kc")

	index, ipk := read(t, feed, "Packages"), read(t, feed, "shinar_1.2.3-r1_mips_24kc.ipk")
	wantParts(t, string(index), "\n\nPackage: shinar\n",
		fmt.Sprintf("Size: %d\nSHA256sum: %x\nDescription", len(ipk), sha256.Sum256(ipk)))
	_, line, _ := strings.Cut(string(read(t, feed, "Packages.sig")), "\n")
	signature, err := base64.StdEncoding.DecodeString(line)
	check(t, err)
	if !ed25519.Verify(keys.usign.Secret[32:], index, bytes.TrimPrefix(signature, []byte("Ed\x00\x00\x00\x00\x00\x00\x00\x01"))) {
		t.Error("Packages.sig does not sign Packages")
	}

	blocks := read(t, feed, "packages.adb")[8:]
	next := func() []byte {
		size := binary.LittleEndian.Uint32(blocks) << 2 >> 2
		payload := blocks[4:size]
		blocks = blocks[(size+7)&^7:]
		return payload
	}
	contents, signature := sha512.Sum512(next()), next()
	digest := sha512.Sum512(fmt.Appendf(nil, "indx%s%s", signature[:18], contents))
	if !ecdsa.VerifyASN1(&keys.apk.PublicKey, digest[:], signature[18:]) {
		t.Error("packages.adb is not signed by the key")
	}

	// A signature must not outlive the index that it was made for.
	o.usignKey = ""
	check(t, run(o, io.Discard))
	if _, err := os.Stat(filepath.Join(feed, "Packages.sig")); err == nil {
		t.Error("an unsigned build kept the old signature")
	}
}

func TestPadForUsign(t *testing.T) {
	for length, want := range map[int]int{45: 45, 46: 48, 47: 49, 48: 48, 174: 176} {
		if got := len(padForUsign(make([]byte, length))); got != want {
			t.Errorf("an index of %d bytes became %d, want %d", length, got, want)
		}
	}
}

// onOpenWrt runs a script in OPENWRT_ROOT, with no network and with dir as /tmp.
func onOpenWrt(t *testing.T, dir, script string) (string, error) {
	root := os.Getenv("OPENWRT_ROOT")
	if root == "" {
		t.Skip("needs opkg, usign and apk: set OPENWRT_ROOT to an unpacked OpenWrt root")
	}
	const enter = `mount --bind "$1" "$0/tmp" && mount --rbind /dev "$0/dev" && exec chroot "$0" /bin/sh -ec "$2"`
	cmd := exec.Command("unshare", "--map-root-user", "--mount", "--net", "sh", "-c", enter, root, dir, script)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// realUsignKey has OpenWrt's usign make a pair of keys in dir, and returns the secret one's path.
func realUsignKey(t *testing.T, dir string) string {
	if _, err := onOpenWrt(t, dir, "command -v usign"); err != nil {
		t.Skipf("needs usign in OPENWRT_ROOT: %v", err)
	}
	if out, err := onOpenWrt(t, dir, "usign -G -s /tmp/usign -p /tmp/usign.pub"); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return filepath.Join(dir, "usign")
}

func TestRealToolsInstallFromTheFeed(t *testing.T) {
	for tool, script := range map[string]string{
		"opkg": `
			mkdir -p /tmp/lock /tmp/target/var/lock /tmp/target/tmp
			usign -V -m /tmp/dist/feed/mips_24kc/Packages -p /tmp/usign.pub
			printf '%s\n' 'arch all 1' 'arch mips_24kc 10' 'dest root /' \
				'src/gz shinar file:///tmp/dist/feed/mips_24kc' >/tmp/opkg.conf
			opkg -f /tmp/opkg.conf -o /tmp/target update
			opkg -f /tmp/opkg.conf -o /tmp/target info luci-app-shinar
			opkg -f /tmp/opkg.conf -o /tmp/target install shinar`,
		"apk": `
			feed=/tmp/dist/feed/mips_24kc/packages.adb
			apk() { command apk --root /tmp/target --arch mips_24kc --keys-dir /tmp/keys -X $feed "$@"; }
			apk add --initdb --no-scripts --virtual luci-base
			apk add --no-scripts luci-app-shinar`,
	} {
		t.Run(tool, func(t *testing.T) {
			for _, signed := range []bool{true, false} {
				o := sample(t)
				if tool == "opkg" {
					o.usignKey = realUsignKey(t, o.source)
				}
				o.apkKey = newAPKKey(t)
				write(t, o.source, "keys/shinar.pem", string(read(t, o.apkKey+".pem")), 0o644)
				if !signed {
					o.usignKey, o.apkKey = newUsignKey(t), newAPKKey(t)
				}
				check(t, run(o, io.Discard))

				out, err := onOpenWrt(t, o.source, script)
				if (err == nil) != signed {
					t.Fatalf("signed by the trusted key: %v, but the result is %v:\n%s", signed, err, out)
				}
				t.Log(out)
				if signed && !bytes.Equal(read(t, o.source, "target/usr/sbin/shinar"), read(t, o.binary)) {
					t.Error("the installed binary differs from the packaged one")
				}
			}
		})
	}
}
