// Command mkpkg builds shinar's OpenWrt packages and their feed indexes. The
// same source, version, keys, Go release and SOURCE_DATE_EPOCH give the same
// bytes. `make packages` runs it.
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

type options struct {
	source, out      string
	version          string
	archs            string
	binary           string
	usignKey, apkKey string
	epoch            string
}

func main() {
	o := options{epoch: os.Getenv("SOURCE_DATE_EPOCH")}
	flag.StringVar(&o.source, "source", "../..", "root of the source tree")
	flag.StringVar(&o.out, "out", "../../dist", "directory to write to")
	flag.StringVar(&o.version, "version", "", "version, such as 1.2.3")
	flag.StringVar(&o.archs, "arch", "", "package architectures, separated by spaces (default all)")
	flag.StringVar(&o.binary, "binary", "", "package this binary instead of building one")
	flag.StringVar(&o.usignKey, "usign-key", "", "usign secret key, to sign opkg's index")
	flag.StringVar(&o.apkKey, "apk-key", "", "ECDSA private key in PEM, to sign apk's index")
	flag.Parse()
	if err := run(o, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "mkpkg:", err)
		os.Exit(1)
	}
}

// validVersion is what both opkg and apk accept.
var validVersion = regexp.MustCompile(`^\d+(\.\d+)*[a-z]?(_(alpha|beta|pre|rc|git|p)\d*)*$`)

func run(o options, log io.Writer) error {
	if !validVersion.MatchString(o.version) {
		return fmt.Errorf("version %q is not of the form 1.2.3, 1.2.3_rc1 or 1.2.3_git20260101", o.version)
	}
	seconds, err := strconv.ParseUint(cmp.Or(o.epoch, "0"), 10, 32)
	if err != nil {
		return fmt.Errorf("SOURCE_DATE_EPOCH: %w", err)
	}
	archs, err := selectArchs(strings.Fields(o.archs))
	if err != nil {
		return err
	}
	if o.binary != "" && len(archs) != 1 {
		return errors.New("a given binary needs exactly one architecture")
	}
	keys, err := loadKeys(o.usignKey, o.apkKey)
	if err != nil {
		return err
	}

	rel := release{source: o.source, version: o.version, time: time.Unix(int64(seconds), 0).UTC()}
	app, err := rel.luciApp()
	if err != nil {
		return err
	}
	appArchives, err := app.archive()
	if err != nil {
		return err
	}
	if err := appArchives.write(o.out); err != nil {
		return err
	}

	binaries := map[target][]byte{}
	if o.binary != "" {
		binaries[archs[0].target], err = os.ReadFile(o.binary)
		if err != nil {
			return err
		}
	}
	for _, arch := range archs {
		if binaries[arch.target] == nil {
			binaries[arch.target], err = rel.compile(arch.target)
			if err != nil {
				return err
			}
		}
		binary := binaries[arch.target]
		daemon, err := rel.daemon(arch.name, binary)
		if err != nil {
			return err
		}
		a, err := daemon.archive()
		if err != nil {
			return err
		}
		fmt.Fprintf(log, "%-28s binary %d, ipk %d, apk %d bytes\n", arch.name, len(binary), len(a.ipk), len(a.apk))
		if err := checkSize(arch.name, len(binary), max(len(a.ipk), len(a.apk))); err != nil {
			return err
		}
		if err := checkReservation(arch.name, binary); err != nil {
			return err
		}
		if err := a.write(o.out); err != nil {
			return err
		}
		if err := writeFeed(filepath.Join(o.out, "feed", arch.name), keys, appArchives, a); err != nil {
			return err
		}
	}
	return nil
}
