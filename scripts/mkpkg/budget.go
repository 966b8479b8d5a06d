package main

import (
	"bytes"
	"debug/elf"
	"fmt"
)

// The flash budget, held on the most common of the small routers.
const (
	budgetArch     = "mips_24kc"
	maxBinarySize  = 6_500_000
	maxPackageSize = 2_000_000
)

// leanCrypto selects the copy of Go's crypto packages that has no 32 MB array for
// gathering entropy. A small router's kernel will not start a program that has one.
// Both Makefiles set it too.
const leanCrypto = "GOFIPS140=v1.0.0"

// maxReservation bounds the memory that a binary claims beyond what its file holds.
const maxReservation = 4 << 20

func checkSize(arch string, binary, pkg int) error {
	switch {
	case arch != budgetArch:
	case binary > maxBinarySize:
		return fmt.Errorf("%s: the binary is %d bytes over its limit of %d", arch, binary-maxBinarySize, maxBinarySize)
	case pkg > maxPackageSize:
		return fmt.Errorf("%s: the package is %d bytes over its limit of %d", arch, pkg-maxPackageSize, maxPackageSize)
	}
	return nil
}

// checkReservation refuses a binary that needs much memory before it has begun to run.
func checkReservation(arch string, binary []byte) error {
	if !bytes.HasPrefix(binary, []byte(elf.ELFMAG)) {
		return nil // a script reserves nothing
	}
	file, err := elf.NewFile(bytes.NewReader(binary))
	if err != nil {
		return fmt.Errorf("%s: reading the binary: %w", arch, err)
	}
	var reserved uint64
	for _, segment := range file.Progs {
		if segment.Type == elf.PT_LOAD {
			reserved += segment.Memsz - segment.Filesz
		}
	}
	if reserved > maxReservation {
		return fmt.Errorf("%s: the binary reserves %d MB at start, more than a small router has to give: build it with %s",
			arch, reserved>>20, leanCrypto)
	}
	return nil
}
