# On Debian and Ubuntu these targets install what they need. Only that step uses sudo.

MODULE := github.com/bootproof/bootproof
LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)

# The installer's package is named for the host's release of Debian. Since Debian 13, virtiofsd is a package of its own.
DEBIAN_RELEASE := $(or $(shell grep -so '^[0-9]\+' /etc/debian_version),12)

BOOT_PACKAGES := ca-certificates qemu-system-x86 ovmf systemd-boot-efi
# The independent tools that judge bootproof's output, what makes the tests' inputs, and the C compiler for the race detector.
TEST_PACKAGES := $(BOOT_PACKAGES) qemu-utils qemu-system-arm qemu-efi-aarch64 swtpm binutils openssl systemd gcc libc6-dev \
	attr bmap-tools chromium cpio cryptsetup-bin dosfstools e2fsprogs erofs-utils fdisk gdb gdisk mtools protobuf-compiler sbsigntool squashfs-tools tesseract-ocr xorriso xterm xvfb xz-utils zstd \
	acl apt-utils bzip2 dpkg-dev gnupg grub-common grub-efi-amd64-bin grub-emu kmod libarchive-tools lz4 lzip lzop ncompress pacman-package-manager python3 skopeo umoci xfsprogs exfatprogs f2fs-tools ntfs-3g \
	dmidecode openssh-client libxml2-utils tftp-hpa curl debian-installer-$(DEBIAN_RELEASE)-netboot-amd64 ipxe ipxe-qemu pxelinux syslinux-common \
	debian-archive-keyring mmdebstrap uidmap $(if $(wildcard /bin/busybox),,busybox-static) $(if $(filter 12,$(DEBIAN_RELEASE)),,virtiofsd)

.PHONY: build demo setup test test-short test-long test-hosts baselines fuzz bench lint cross dist clean

build:
	go build -o bin/ ./cmd/bootproof

demo: build
	@scripts/install-packages $(BOOT_PACKAGES)
	rm -rf out/demo && mkdir -p out/demo
	cd out/demo && ../../bin/bootproof init && ../../bin/bootproof test

setup:
	@scripts/install-packages $(TEST_PACKAGES)

# GOFLAGS also reaches the bootproof that scripts run. A race ends a program at once, and one with none need not wait at its exit.
RACE := GOFLAGS="$$(go env GOFLAGS) -race" GORACE="halt_on_error=1 atexit_sleep_ms=0"
# The packages that start goroutines, in their code or their tests, run under the race detector. It slows the others severalfold for nothing.
# The console's decoder starts none, and runner's tests use it from several. The slowest packages come first, so that no core waits for them.
STARTS_GOROUTINES := ^[[:space:]]*go [[:alpha:](]|\.Go\([^)]|AfterFunc\(|ordered\.[A-Z]
ALL_PACKAGES = $(filter-out ./testscripts,$(patsubst $(MODULE)/%,./%,$(shell go list ./...)))
CONCURRENT_PACKAGES = $(patsubst %/,%,$(dir $(shell grep -lE '$(STARTS_GOROUTINES)' $(wildcard $(ALL_PACKAGES:=/*.go)))))
RACE_PACKAGES = ./runner ./builder $(sort $(filter-out ./runner ./builder ./internal/vm/console,$(CONCURRENT_PACKAGES)))
# The tests of ./testscripts that run under the race detector: all that boot nothing, and a few that boot.
RACE_SCRIPTS := ^Test(CommandLine|Serve.*|ReleasedScript.*)$$|^TestBoot$$/^(cut-power|guest-snapshot)$$

# Each test runs once. -count=1: Go's test cache cannot see QEMU, the judges or the binary that scripts run.
test: setup
	$(RACE) go test -count=1 -timeout 1h $(RACE_PACKAGES)
	go test -count=1 -timeout 1h $(filter-out $(RACE_PACKAGES),$(ALL_PACKAGES))
	$(RACE) go test -count=1 -timeout 1h -run '$(RACE_SCRIPTS)' ./testscripts
	go test -count=1 -timeout 1h -skip '$(RACE_SCRIPTS)' ./testscripts

test-short: setup
	go test -short ./...

test-long: setup
	BOOTPROOF_TEST_LONG=1 go test -count=1 -timeout 4h ./...

# For a release: adds what is new in the Go API and on the command line to what later versions must keep.
baselines:
	BOOTPROOF_TEST_RENEW=1 go test -count=1 -run '^TestReleased(API|Commands)' ./internal/compatibility ./cmd/bootproof

# HOST and RUN choose a part, as in: make test-hosts HOST=backports RUN=TestBoot/example-hello
test-hosts:
	@scripts/install-packages debian-archive-keyring mmdebstrap
	scripts/test-hosts '$(HOST)' '$(value RUN)'

FUZZTIME ?= 30s
fuzz: setup
	@go test -list '^Fuzz' ./... | awk '/^Fuzz/ { t[n++] = $$1 } /^ok/ { while (n) print $$2, t[--n] }' | while read -r package target; do \
		echo "$$package $$target"; go test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 1s $$package || exit; done

bench: setup
	@scripts/install-packages genimage
	go test -run '^$$' -bench . -benchtime 5x -timeout 1h ./bench

lint: $(LINT)
	$(LINT) run ./...

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

cross:
	GOOS=darwin GOARCH=arm64 go build ./...

dist:
	rm -rf dist
	scripts/dist dist

clean:
	rm -rf bin dist out
