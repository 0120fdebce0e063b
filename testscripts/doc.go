// Package testscripts adds commands that build and boot images to the scripts
// of github.com/rogpeppe/go-internal/testscript.
//
// "bootproof test x.txtar" runs such a script. Under go test:
//
//	func TestBoot(t *testing.T) {
//		testscript.Run(t, testscripts.Params(testscript.Params{Dir: "testdata"}, testscripts.Options{Env: os.Environ()}))
//	}
//
// A script reads like this:
//
//	build
//	start vm
//	from disk
//	expect 'login: '
//	send root
//	expect -re '# $'
//	send poweroff
//	outcome poweroff
//
// docs/testscript.md describes each command.
package testscripts
