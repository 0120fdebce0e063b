# On Debian and Ubuntu these targets install what they need. Only that step uses sudo.

LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)

BOOT_PACKAGES := ca-certificates qemu-system-x86 ovmf systemd-boot-efi
# The independent tools that judge bootproof's output, and what makes the tests' inputs.
TEST_PACKAGES := $(BOOT_PACKAGES) qemu-utils qemu-system-arm qemu-efi-aarch64 swtpm binutils openssl systemd \
	attr bmap-tools chromium cpio cryptsetup-bin dosfstools e2fsprogs erofs-utils fdisk gdb gdisk mtools protobuf-compiler sbsigntool squashfs-tools xorriso xterm xvfb xz-utils zstd \
	curl debian-installer-12-netboot-amd64 ipxe ipxe-qemu pxelinux syslinux-common \
	debian-archive-keyring mmdebstrap uidmap $(if $(wildcard /bin/busybox),,busybox-static)

.PHONY: build demo setup test test-short test-long fuzz bench lint cross dist clean

build:
	go build -o bin/ ./cmd/bootproof

demo: build
	@scripts/install-packages $(BOOT_PACKAGES)
	rm -rf out/demo && mkdir -p out/demo
	cd out/demo && ../../bin/bootproof init && ../../bin/bootproof test

setup:
	@scripts/install-packages $(TEST_PACKAGES)

# -count=1: Go's test cache cannot see QEMU, the judges or the binary that scripts run.
test: setup
	go test -count=1 -timeout 1h ./...

test-short: setup
	go test -short ./...

test-long: setup
	BOOTPROOF_TEST_LONG=1 go test -count=1 -timeout 4h ./...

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
