package uci

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// export writes a file as "uci export" does, less the package line and blanks.
func export(f *File) string {
	escape := strings.NewReplacer("'", `'\''`).Replace
	var b strings.Builder
	for _, s := range f.Sections {
		b.WriteString("config " + escape(s.Type))
		if s.Name != "" {
			b.WriteString(" '" + s.Name + "'")
		}
		b.WriteString("\n")
		for _, o := range s.Options {
			keyword := "option"
			if o.List {
				keyword = "list"
			}
			for _, v := range o.Values {
				fmt.Fprintf(&b, "\t%s %s '%s'\n", keyword, o.Name, escape(v.Text))
			}
		}
	}
	return b.String()
}

func passesStrict(f *File) bool {
	return !slices.ContainsFunc(f.Problems, func(p Problem) bool { return p.Kind < EmptyValue })
}

// vector is an input, whether "uci export" accepts it, and what "uci -S export"
// prints for it.
type vector struct {
	input  string
	strict bool
	export string
}

func vectors(t testing.TB) (all []vector) {
	data, err := os.ReadFile("testdata/libuci.txt")
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(data)) {
		if line[0] == '#' {
			continue
		}
		var v vector
		if _, err := fmt.Sscanf(line, "%q %t %q", &v.input, &v.strict, &v.export); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		all = append(all, v)
	}
	return all
}

func mustRead(t *testing.T, text string) *File {
	t.Helper()
	f, err := Read(strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestAgreesWithLibuci(t *testing.T) {
	for _, v := range vectors(t) {
		f := mustRead(t, v.input)
		if got := export(f); got != v.export || passesStrict(f) != v.strict {
			t.Errorf("%q:\n got %q, problems %v\nwant %q, strict %v", v.input, got, f.Problems, v.export, v.strict)
		}
	}
}

func TestLineNumbers(t *testing.T) {
	got := mustRead(t, "# comment\n\nconfig a 'n'\n\toption x 'one\ntwo'\n\tlist y 1\nconfig b\nconfig a n\n\tlist y \\\n2\n")
	want := &File{Sections: []*Section{
		{Type: "a", Name: "n", Line: 3, Options: []*Option{
			{Name: "x", Values: []Value{{"one\ntwo", 4}}},
			{Name: "y", List: true, Values: []Value{{"1", 6}, {"2", 9}}},
		}},
		{Type: "b", Line: 7},
	}}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestProblems(t *testing.T) {
	for text, want := range map[string]Problem{
		"config a\noptoin x y\n":               {2, UnknownStatement, "optoin"},
		"config a\noption \n":                  {2, MissingArgument, ""},
		"config a\noption x y z\n":             {2, SurplusArgument, ""},
		"config a\noption x 'y\noption z w\n":  {2, UnclosedQuote, ""},
		"\nconfig a b-c\n":                     {2, BadName, "b-c"},
		"config a\noption x-y z\n":             {2, BadOptionName, "x-y"},
		"option x y\n":                         {1, OutsideSection, ""},
		"config a n\nconfig b n\n":             {2, TypeClash, "n"},
		"config a\noption x 'y';\n":            {2, TrailingSemicolon, ""},
		"config a\noption x ''\n":              {2, EmptyValue, "x"},
		"config a\noption x y\noption x z\n":   {2, Overridden, "x"},
		"config a\noption x y; option z 'w'\n": {2, LostAfterSemicolon, ""},
	} {
		if got := mustRead(t, text).Problems; !slices.Equal(got, []Problem{want}) {
			t.Errorf("%q: got %+v, want %+v", text, got, want)
		}
	}
}

func TestEncodings(t *testing.T) {
	const plain = "config a\n# cafe\n\toption x y\n\tlist z 'w'\n"
	want := mustRead(t, plain)
	for name, text := range map[string]string{
		"byte-order mark":  "\ufeff" + plain,
		"CR LF":            strings.ReplaceAll(plain, "\n", "\r\n"),
		"Latin-1":          strings.ReplaceAll(plain, "cafe", "caf\xe9"),
		"no final newline": strings.TrimSpace(plain),
	} {
		if diff := cmp.Diff(want, mustRead(t, text)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestRefusesWhatIsNotConfiguration(t *testing.T) {
	for cause, text := range map[string]string{
		"larger":   strings.Repeat("#", MaxSize+1),
		"UTF-16":   "\xff\xfec\x00o\x00",
		"NUL":      "config a\n\x00\x00\x00",
		"CR alone": "# comment\rconfig a\r",
	} {
		if _, err := Read(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error that says %q", err, cause)
		}
	}
	mustRead(t, strings.Repeat("#", MaxSize))
}

// FuzzRead checks that whatever is read survives being exported and read again.
func FuzzRead(f *testing.F) {
	for _, v := range vectors(f) {
		f.Add(v.input)
	}
	f.Fuzz(func(t *testing.T, text string) {
		file, err := Read(strings.NewReader(text))
		if err != nil {
			return
		}
		for _, p := range file.Problems {
			if p.Line < 1 || p.Line > strings.Count(text, "\n")+1 {
				t.Fatalf("%+v is outside the file", p)
			}
		}
		for _, s := range file.Sections {
			if strings.ContainsAny(s.Type, `'"#;\`) {
				return // the exporter does not quote types
			}
		}
		first := export(file)
		if again := parse(first); export(again) != first || len(again.Problems) > 0 {
			t.Fatalf("exported %q, read back %q with %v", first, export(again), again.Problems)
		}
	})
}
