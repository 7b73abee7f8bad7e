# This workflow has never run: it was written on machines with no KVM, no Mac and no GitHub.
# actionlint accepts it.
name: test

on:
  push:
    branches: [main]
  pull_request:
  # Homebrew's QEMU and Ubuntu's image change without a commit here.
  schedule:
    - cron: '17 4 * * 1'
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tests:
    name: All tests, on Ubuntu 24.04 with KVM
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    env:
      # Fail rather than fall back to emulation.
      QEMU_ACCEL: kvm
      # Ubuntu 24.04's own firmware is recent enough.
      NEW_FIRMWARE_DIR: /usr/share/OVMF
    steps:
      - uses: actions/checkout@v5
        with:
          # The upgrade test builds the first release from the history.
          fetch-depth: 0
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - run: sh .github/set-up-host.sh
      - name: Install what the lean image and the tests need
        run: >-
          sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends
          mmdebstrap debian-archive-keyring fakeroot e2fsprogs cpio xz-utils lz4 zstd kmod
          xorriso tshark etcd-client
      - run: npm ci
      - run: npm run lint
      - run: npm test -- --coverage
      - run: npm run test:slow

  cloud-image:
    name: Ubuntu's cloud image, on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-24.04, accelerator: kvm }
          - { os: macos-15-intel, accelerator: hvf }
          # GitHub's Apple silicon runners have no hypervisor.
          - { os: macos-15, accelerator: tcg }
    env:
      QEMU_ACCEL: ${{ matrix.accelerator }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - run: sh .github/set-up-host.sh
      - run: npm ci
      - run: sh .github/cloud-image.sh
      - name: Keep the guests' logs
        if: failure()
        uses: actions/upload-artifact@v4
        with:
          name: logs-${{ matrix.os }}
          path: testbed/qemu/logs

  unit-macos:
    name: Unit tests, on macOS
    runs-on: macos-15
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - run: sh .github/set-up-host.sh
      - run: npm ci
      - run: npm run test:unit
