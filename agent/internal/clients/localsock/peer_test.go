package localsock

import "testing"

func TestOwnedBy(t *testing.T) {
	row := func(uid, inode string) string {
		return "0: 00000000000000000000000001000000:C000 00000000000000000000000001000000:8163 01 0:0 0:0 0 " + uid + " 0 " +
			inode + " 1\n"
	}
	for table, want := range map[string]bool{
		"":                              false,
		row("0", "7"):                   true,
		row("100", "7"):                 true,
		row("101", "7"):                 false,
		row("0", "0"):                   false,
		row("101", "7") + row("0", "8"): false,
	} {
		if got := ownedBy("sl local_address\n"+table, 0xc000, 33123, 100); got != want {
			t.Errorf("%q: got %t", table, got)
		}
		if ownedBy(table, 33123, 0xc000, 100) {
			t.Errorf("%q: the client's socket passes for the server's", table)
		}
	}
}
