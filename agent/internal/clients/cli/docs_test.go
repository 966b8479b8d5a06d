package cli

import (
	"os"
	"strings"
	"testing"
)

func manual(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile("../../../../docs/" + page)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestManualsListEveryCommand(t *testing.T) {
	page, man := manual(t, "commands.md"), manual(t, "shinar.8")
	for _, c := range commands {
		if !strings.Contains(page, "| [`"+c.name+"`") && !strings.Contains(page, "| `"+c.name+"`") {
			t.Errorf("commands.md lacks %s", c.name)
		}
		if !strings.Contains(man, "\n.B "+c.name+"\n") && !strings.Contains(man, "\n.BR "+c.name+" ") {
			t.Errorf("shinar.8 lacks %s", c.name)
		}
	}
}
