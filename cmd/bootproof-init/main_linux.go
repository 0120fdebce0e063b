// Command bootproof-init is the /init that bootproof puts in an initramfs that has none.
package main

import "github.com/bootproof/bootproof/internal/guest/pid1"

func main() { pid1.Main() }
