package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// A target is what Go compiles for, as the variables that select it.
type target string

// hasSmallFlash reports whether size counts for more than speed.
func (t target) hasSmallFlash() bool { return strings.Contains(string(t), "GOMIPS=") }

// An arch is one of OpenWrt's package architectures.
type arch struct {
	name string
	target
}

// targets covers each architecture that Go supports. OpenWrt's MIPS kernels run
// no floating-point instructions, and an ARM name with no suffix has no FPU.
var targets = []struct {
	target
	archs string
}{
	{"GOARCH=mips GOMIPS=softfloat", "mips_24kc mips_mips32 mips_4kec"},
	{"GOARCH=mipsle GOMIPS=softfloat", "mipsel_24kc mipsel_24kc_24kf mipsel_74kc mipsel_mips32"},
	{"GOARCH=arm GOARM=5", "arm_arm926ej-s arm_xscale arm_mpcore arm_cortex-a7 arm_cortex-a9"},
	{"GOARCH=arm GOARM=6", "arm_arm1176jzf-s_vfp"},
	{"GOARCH=arm GOARM=7", `arm_cortex-a5_vfpv4 arm_cortex-a7_vfpv4 arm_cortex-a7_neon-vfpv4 arm_cortex-a8_vfpv3
		arm_cortex-a9_neon arm_cortex-a9_vfpv3-d16 arm_cortex-a15_neon-vfpv4`},
	{"GOARCH=arm64 GOARM64=v8.0", "aarch64_generic aarch64_cortex-a53 aarch64_cortex-a72 aarch64_cortex-a76"},
	{"GOARCH=mips64 GOMIPS64=softfloat", "mips64_octeonplus mips64_mips64r2"},
	{"GOARCH=mips64le GOMIPS64=softfloat", "mips64el_mips64r2"},
	{"GOARCH=386 GO386=softfloat", "i386_pentium-mmx"},
	{"GOARCH=386 GO386=sse2", "i386_pentium4"},
	{"GOARCH=amd64 GOAMD64=v1", "x86_64"},
	{"GOARCH=riscv64 GORISCV64=rva20u64", "riscv64_riscv64 riscv64_generic"},
	{"GOARCH=loong64", "loongarch64_generic"},
}

// selectArchs finds the named architectures, or all if none is named.
func selectArchs(names []string) ([]arch, error) {
	var known []string
	var selected []arch
	for _, t := range targets {
		for name := range strings.FieldsSeq(t.archs) {
			known = append(known, name)
			if len(names) == 0 || slices.Contains(names, name) {
				selected = append(selected, arch{name, t.target})
			}
		}
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("unknown architecture %q: choose from %s", name, strings.Join(known, " "))
		}
	}
	return selected, nil
}

// smallCode trades speed for size. Inlining costs a tenth of the size. Another 115 kB go to
// code for small slices on the stack, for deferred calls and for faulty iterators, and to
// the long names of generic functions.
const smallCode = "all=-l -d=variablemakethreshold=0,noopendefer,maxshapelen=72,rangefunccheck=0"

// compile builds a static binary that holds no trace of where it was built.
func (r release) compile(t target) ([]byte, error) {
	dir, err := os.MkdirTemp("", "mkpkg")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	binary := filepath.Join(dir, "shinar")
	compile, link := "", "-s -w -buildid= -X main.version="+r.version
	if t.hasSmallFlash() {
		compile, link = smallCode, link+" -R 16384" // room for 64 kB pages would cost up to 128 kB
	}
	cmd := exec.Command("go", "build", "-trimpath", "-buildvcs=false",
		"-gcflags="+compile, "-ldflags="+link, "-o", binary, "./agent/cmd/shinar")
	cmd.Dir = r.source
	cmd.Env = slices.Concat(os.Environ(), []string{"GOOS=linux", "CGO_ENABLED=0", leanCrypto}, strings.Fields(string(t)))
	if out, err := cmd.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("%s go build: %w\n%s", t, err, out)
	}
	return os.ReadFile(binary)
}
