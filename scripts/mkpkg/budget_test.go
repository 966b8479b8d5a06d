package main

import (
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestCryptoReservesNoMemory(t *testing.T) {
	o := sample(t)
	write(t, o.source, "agent/cmd/shinar/main.go",
		"package main\nimport \"crypto/sha256\"\nfunc main() { println(sha256.Sum256(nil)[0]) }\n", 0o600)

	plain := exec.Command("go", "build", "-C", o.source, "-o", "plain", "./agent/cmd/shinar")
	plain.Env = append(os.Environ(), "GOFIPS140=off")
	check(t, plain.Run())
	o.archs, o.binary = "x86_64", o.source+"/plain"
	if err := run(o, io.Discard); err == nil || !strings.Contains(err.Error(), "reserves 32 MB") {
		t.Errorf("with a plain build: %v, want a refusal", err)
	}

	o.binary = ""
	check(t, run(o, io.Discard))
}

func TestBothMakefilesBuildWithLeanCrypto(t *testing.T) {
	recipe, err := exec.Command("make", "-n", "-C", "../..", "build").Output()
	check(t, err)
	wantParts(t, string(recipe), leanCrypto+" go build")
	wantParts(t, string(read(t, "../../openwrt-package/shinar/Makefile")), "\nGO_PKG_BUILD_VARS+="+leanCrypto+"\n")
}
