# The version is written once, where the OpenWrt SDK needs it.
VERSION ?= $(shell sed -n 's/^PKG_VERSION:=//p' openwrt-package/shinar/Makefile)
PREFIX ?= /usr/local
DIST ?= dist

# Each suite is one command line for `go test`.
NATIVE := '-timeout 20m ./...' '-C scripts/mkpkg ./...'
EMULATED := '-tags emulated -count 1 -timeout 30m ./scripts/mips'

.PHONY: build demo bench test test-native test-mips test-kernel lint packages install uninstall clean

# GOFIPS140 selects crypto packages that reserve no 32 MB array. go.mod keeps FIPS mode off.
build:
	CGO_ENABLED=0 GOFIPS140=v1.0.0 go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)' -o bin/shinar ./agent/cmd/shinar

demo:
	go run ./scripts/demo $(NAME)

bench:
	go run ./scripts/bench $(ARGS)

test:
	@go run ./scripts/runtests -- $(NATIVE) $(EMULATED)

test-native:
	@go run ./scripts/runtests -- $(NATIVE)

test-mips:
	@go run ./scripts/runtests -v -no-skips -- $(EMULATED)

# RUN picks tests, as the -run of `go test` does.
test-kernel:
	@go run ./scripts/kernel -kernel '$(KERNEL)' -run '$(RUN)'

lint:
	golangci-lint run --build-tags emulated
	cd scripts/mkpkg && golangci-lint run
	git grep -lE '^#!.*(/| )(ba)?sh( |$$)' -- ':!*.md' ':!*.go' | xargs shellcheck
	npm ci --prefix scripts/luci && npm run --prefix scripts/luci lint

# docs/install.md describes ARCH, BINARY and the keys.
packages: export SOURCE_DATE_EPOCH ?= $(shell git log -1 --format=%ct 2>/dev/null)
packages:
	go run -C scripts/mkpkg . -source '$(CURDIR)' -out '$(abspath $(DIST))' -version '$(VERSION)' \
		-arch '$(ARCH)' -binary '$(abspath $(BINARY))' \
		-usign-key '$(abspath $(USIGN_KEY))' -apk-key '$(abspath $(APK_KEY))'

# Root often has no Go on its path, so this installs what `make build` left.
install: $(or $(BINARY),bin/shinar)
	install -D -m 755 '$<' '$(DESTDIR)$(PREFIX)/sbin/shinar'
	install -D -m 644 docs/shinar.8 '$(DESTDIR)$(PREFIX)/share/man/man8/shinar.8'
	install -D -m 644 scripts/shinar.service '$(DESTDIR)$(PREFIX)/lib/systemd/system/shinar.service'
	sed -i 's|/usr/local/|$(PREFIX)/|' '$(DESTDIR)$(PREFIX)/lib/systemd/system/shinar.service'
	test -e '$(DESTDIR)/etc/config/shinar' || \
		install -D -m 600 openwrt-package/shinar/files/etc/config/shinar '$(DESTDIR)/etc/config/shinar'

bin/shinar:
	$(MAKE) build

uninstall:
	cd '$(DESTDIR)$(PREFIX)' && rm -f sbin/shinar share/man/man8/shinar.8 lib/systemd/system/shinar.service

clean:
	rm -rf bin dist
