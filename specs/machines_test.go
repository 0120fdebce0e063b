package specs_test

import (
	"fmt"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
)

const twoMachines = lan + `network "wan" { subnet = "10.1.0.0/24" };
	machine "a" {; drive "one" { size = "8M" }; nic { network = network.lan };};
	machine "b" {; drive "two" { size = "8M" };};
	machine "c" {};`

// blockOn returns a boot or a steps block on a machine.
func blockOn(kind, machine, body string) string {
	return fmt.Sprintf("%s {; on = machine.%s;%s;};", kind, machine, body)
}

func testOfTwo(body string) string {
	return twoMachines + `test "t" {; machines = [machine.a, machine.b];` + body + `;};`
}

func TestStepsKeepTheRulesOfTheirOwnMachinesBoot(t *testing.T) {
	test := loadLines(t, testOfTwo(
		blockOn("boot", "a", `from = "one"; reject = ["bad a"]; resets = 2`)+
			blockOn("boot", "b", `from = "two"; reject = ["bad b"]`)+
			blockOn("steps", "a", `reject = ["worse"]; link {; up = false; network = network.lan;}`)+
			blockOn("boot", "a", `from = "one"`))).Tests[0]
	var got string
	for _, boot := range test.Boots {
		got += fmt.Sprintln(test.MachineOf(boot).Name, boot.Continues, boot.Reject, boot.Resets)
	}
	fixtures.WantText(t, got, `a false ["bad a"] 2
b false ["bad b"] 0
a true ["bad a" "worse"] 2
a false [] 0
`)
	fixtures.WantText(t, fmt.Sprint(*test.Boots[2].Actions[0].Link), "{false lan}")
}

func TestMistakesWithSeveralMachines(t *testing.T) {
	const seen, cut = `expect = ["up"];`, `link { up = false };`
	a, b := blockOn("boot", "a", seen), blockOn("boot", "b", seen)
	test := func(body string) string { return twoMachines + `test "t" {;` + body + `;};` }
	saved := test(`machine = machine.a; checkpoint = true;` + a)
	wantOneError(t, map[string]string{
		test(`machines = [];` + a):                     `the list is empty`,
		test(`machines = [machine.a, machine.a];` + a): `machine.a occurs twice`,
		test(`machines = [machine.a, machine.z];` + a): `there is no machine.z`,
		test(`machine = machine.a;` + a + b):           `the test has only machine.a`,
		testOfTwo(`machine = machine.a;` + a + b):      `cannot be used with machine`,
		testOfTwo(a):                                      `no boot is on machine.b`,
		testOfTwo(a + `boot {;` + seen + `}`):             `needs on, to say which machine it is for: machine.a or machine.b`,
		testOfTwo(a + b + blockOn("boot", "c", seen)):     `machine.c is not one of the test's machines`,
		testOfTwo(a + blockOn("boot", "b", `from="one"`)): `machine.b has no drive "one"`,
		testOfTwo(`checkpoint = true;` + a + b):           `a checkpoint saves one machine, and this test has 2`,

		testOfTwo(blockOn("boot", "a", seen+`power_cuts {}`) + a + b):                          `a sweep is of one machine`,
		testOfTwo(b + blockOn("boot", "a", cut)):                                               `asserts nothing`,
		testOfTwo(b + blockOn("steps", "a", cut)):                                              `has not been switched on`,
		testOfTwo(a + b + blockOn("steps", "a", "")):                                           `has nothing to do`,
		testOfTwo(a + b + blockOn("steps", "a", seen+`reset_nvram = true`)):                    `applies only with a boot`,
		testOfTwo(a + b + blockOn("steps", "a", `poweroff {}`) + blockOn("steps", "a", cut)):   `the machine is not running`,
		testOfTwo(b + blockOn("boot", "a", `outcome = "panic"`) + blockOn("steps", "a", cut)):  `the machine is not running`,
		testOfTwo(a + b + blockOn("steps", "b", cut)):                                          `machine.b has no nic block`,
		testOfTwo(a + b + blockOn("steps", "a", `link {}`)):                                    `needs up`,
		testOfTwo(a + b + blockOn("steps", "a", `link {; up = true; network = network.wan;}`)): `machine.a has no nic on network.wan`,
		test(`machine = machine.a;` + a + blockOn("steps", "a", seen+`power_cuts {}`) + a):     `put it in a boot`,
		saved + `test "u" {; resume = test.t; steps {;` + cut + `};};`:                         `asserts nothing`,
	})
}
