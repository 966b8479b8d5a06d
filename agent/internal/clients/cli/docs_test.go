package cli

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"shinar/agent/internal/clients/report"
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

func TestManualListsEveryField(t *testing.T) {
	page := manual(t, "monitoring.md")
	var check func(reflect.Type)
	check = func(typ reflect.Type) {
		if kind := typ.Kind(); kind == reflect.Pointer || kind == reflect.Slice {
			typ = typ.Elem()
		}
		if typ.Kind() != reflect.Struct || !strings.HasSuffix(typ.PkgPath(), "/report") {
			return
		}
		for field := range typ.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			if !field.Anonymous && !strings.Contains(page, "`"+name+"`") {
				t.Errorf("monitoring.md lacks `%s`, of %v", name, typ)
			}
			check(field.Type)
		}
	}
	for _, doc := range []any{report.Status{}, report.Explanation{}, report.Reloaded{}, report.Event{}, report.Homenet{}} {
		check(reflect.TypeOf(doc))
	}
}
