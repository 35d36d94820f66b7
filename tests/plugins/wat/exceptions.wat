;; Succeeds if an exception crosses a call, passes a handler for another tag, and keeps its payload.
(component
  (core module $main
    (tag $wanted (param i32))
    (tag $other)

    (func $throw
      (throw $wanted (i32.const 42)))

    (func (export "run") (result i32)
      (block $wrong
        (block $caught (result i32)
          (try_table (catch $other $wrong) (catch $wanted $caught)
            (call $throw))
          (br $wrong))
        (return (i32.ne (i32.const 42))))
      (i32.const 1)))

  (core instance $main (instantiate $main))
  (func $run (result (result)) (canon lift (core func $main "run")))
  (instance $command (export "run" (func $run)))
  (export "wasi:cli/run@0.2.0" (instance $command)))
