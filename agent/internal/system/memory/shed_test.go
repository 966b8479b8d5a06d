package memory

import "testing"

func TestOnlyTheCodeOfFilesIsShed(t *testing.T) {
	start, end, ok := parseCode("00010000-003a4000 r-xp 00000000 1f:04 512 /usr/sbin/shinar (deleted)\n")
	if !ok || start != 0x10000 || end != 0x3a4000 {
		t.Errorf("the code is from %#x to %#x, accepted %v", start, end, ok)
	}
	for _, line := range []string{
		"003a4000-00650000 r--p 00394000 1f:04 512 /usr/sbin/shinar",
		"00650000-00664000 rw-p 00640000 1f:04 512 /usr/sbin/shinar",
		"00010000-003a4000 rwxp 00000000 1f:04 512 /usr/sbin/shinar",
		"7ffe0000-7ffe1000 r-xp 00000000 00:00 0 [vdso]",
		"",
	} {
		if _, _, ok := parseCode(line); ok {
			t.Errorf("would shed %q", line)
		}
	}
	if err := ShedCode(); err != nil {
		t.Error(err)
	}
}
