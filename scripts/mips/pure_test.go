//go:build emulated

package mips

import (
	"strings"
	"testing"
)

// pure lists the packages whose tests need nothing of the kernel.
const pure = `./uci/... ./protocol/... ./kernel/internal/fib
	./agent/internal/config ./agent/internal/policy ./agent/internal/clients/report`

func TestPurePackages(t *testing.T) {
	t.Parallel()
	for emulator, target := range map[string]string{
		"qemu-arm-static":    "GOARCH=arm GOARM=5",
		"qemu-mipsel-static": "GOARCH=mipsle GOMIPS=softfloat",
	} {
		t.Run(emulator, func(t *testing.T) {
			need(t, emulator, "qemu-user-static")
			args := append([]string{"test", "-short", "-vet=off", "-exec", emulator}, strings.Fields(pure)...)
			t.Log("\n" + command(t, "CGO_ENABLED=0 "+target, "go", args...))
		})
	}
}

// Netlink is in the machine's byte order. The short tests open no socket, whose
// messages the emulator would have to translate.
func TestNetlinkMessagesOnABigEndianProcessor(t *testing.T) {
	t.Parallel()
	const emulator = "qemu-mips-static"
	need(t, emulator, "qemu-user-static")
	t.Log("\n" + command(t, smallRouter, "go", "test", "-trimpath", smallCode, "-vet=off", "-exec", emulator,
		"-short", "./kernel/internal/rtnl"))
}
