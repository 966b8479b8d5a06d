package main

import (
	"io"
	"strings"
	"testing"
)

func TestOnlyTheGuestsWordPasses(t *testing.T) {
	for console, want := range map[string]string{
		"": "CONFIG_SERIAL_8250_CONSOLE",
		"guest started\r\nPASS\r\nKernel panic\r\n":         "without a verdict",
		"guest started\r\nguest failed: no CONFIG_VETH\r\n": "no CONFIG_VETH",
		"guest started\r\nguest passed\r\nRestarting\r\n":   "",
	} {
		err := judge(strings.NewReader(console), io.Discard)
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("after %q: %v, want %q", console, err, want)
		}
	}
}

func TestWhatIsNoKernelIsRefused(t *testing.T) {
	for path, want := range map[string]string{"": "KERNEL=", "missing": "no such file", "main.go": "not a bzImage"} {
		if err := checkKernel(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", path, err, want)
		}
	}
}
