//go:build !linux

package main

import "log"

func main() {
	log.Fatal("bootproof-init is the first process of a Linux guest; build it with GOOS=linux")
}
