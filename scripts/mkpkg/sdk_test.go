package main

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// The SDK builds from a copy of the parts of the tree that its Makefile names.
func TestSDKCopiesAllThatTheDaemonImports(t *testing.T) {
	list := regexp.MustCompile(`(?m)^PKG_FILE_DEPENDS:=.*,(.*)\)$`).FindSubmatch(read(t, "../../openwrt-package/shinar/Makefile"))
	if list == nil {
		t.Fatal("no PKG_FILE_DEPENDS in the Makefile")
	}
	imports, err := exec.Command("go", "list", "-C", "../..", "-deps", "./agent/cmd/shinar").Output()
	check(t, err)
	for name := range strings.FieldsSeq(string(imports)) {
		parts := strings.Split(name, "/")
		if parts[0] == "shinar" && !slices.Contains(strings.Fields(string(list[1])), parts[1]) {
			t.Errorf("%s is not among %s", name, list[1])
		}
	}
}
