# Plays seeded random scenarios against real OTP supervisors and prints what happened,
# one JSON object a line. spec/README.md describes the format.
#
#   elixir record.exs SEED COUNT > traces.jsonl

defmodule Journal do
  @moduledoc "What children did during a step, and what each one's next starts will do."
  def reset do
    if :ets.whereis(:journal) != :undefined, do: :ets.delete(:journal)
    :ets.new(:journal, [:named_table, :public, :ordered_set])
  end

  def log(event), do: :ets.insert(:journal, {{:event, System.unique_integer([:monotonic])}, event})
  def size, do: :ets.info(:journal, :size)

  def drain do
    events = :ets.match(:journal, {{:event, :_}, :"$1"})
    :ets.match_delete(:journal, {{:event, :_}, :_})
    List.flatten(events)
  end

  def next_start(%{id: id, starts: starts}) do
    attempt = :ets.update_counter(:journal, {:starts, id}, 1, {nil, -1})
    Enum.at(starts, attempt, "ok")
  end
end

defmodule Leaf do
  use GenServer

  def start_link(child) do
    outcome = Journal.next_start(child)
    Journal.log("#{outcome} #{child.id}")

    case outcome do
      "ok" -> GenServer.start_link(__MODULE__, child.id, name: String.to_atom(child.id))
      "fail" -> {:error, :boom}
      "ignore" -> :ignore
    end
  end

  def init(id) do
    Process.flag(:trap_exit, true)
    {:ok, id}
  end

  def handle_cast({:exit, reason}, _id), do: {:stop, reason, :by_itself}
  def terminate(_reason, :by_itself), do: :ok
  def terminate(_reason, id), do: Journal.log("stop #{id}")
end

defmodule Tree do
  def start_link(%{kind: "dynamic"} = node) do
    DynamicSupervisor.start_link(
      name: String.to_atom(node.id),
      max_restarts: node.maxRestarts,
      max_seconds: 3600,
      max_children: node.maxChildren
    )
  end

  def start_link(node), do: :supervisor.start_link({:local, String.to_atom(node.id)}, __MODULE__, node)

  def init(node) do
    flags = %{
      strategy: String.to_atom(node.strategy),
      intensity: node.maxRestarts,
      period: 3600,
      auto_shutdown: String.to_atom(node.autoShutdown)
    }

    {:ok, {flags, Enum.map(node.children, &spec/1)}}
  end

  def spec(node) do
    {module, type} = if node.kind == "worker", do: {Leaf, :worker}, else: {Tree, :supervisor}
    spec = %{id: node.id, start: {module, :start_link, [node]}, type: type, restart: String.to_atom(node.restart)}
    if node.significant, do: Map.put(spec, :significant, true), else: spec
  end
end

defmodule Random do
  def pick(list), do: Enum.random(list)

  def root do
    Process.put(:serial, 0)
    if :rand.uniform(6) == 1, do: dynamic(), else: static(pick([0, 0, 1, 1, 2]))
  end

  def child(parent, depth) do
    node = if depth > 0 and :rand.uniform(3) == 1, do: static(depth - 1), else: worker()
    restart = pick(~w(permanent permanent transient transient temporary))
    may_be_significant = restart != "permanent" and Map.get(parent, :autoShutdown, "never") != "never"
    Map.merge(node, %{restart: restart, significant: may_be_significant and :rand.uniform(2) == 1})
  end

  defp dynamic, do: %{kind: "dynamic", id: id("s"), maxRestarts: pick([0, 2, 5, 20]), maxChildren: pick([1, 3, 100])}

  defp static(depth) do
    node = %{
      kind: "static",
      id: id("s"),
      strategy: pick(~w(one_for_one one_for_all rest_for_one)),
      maxRestarts: pick([0, 1, 2, 3, 5, 20, 20]),
      autoShutdown: pick(~w(never never never any_significant all_significant))
    }

    Map.put(node, :children, for(_ <- 1..pick(1..4), do: child(node, depth)))
  end

  defp worker do
    first = pick(List.duplicate("ok", 40) ++ ~w(fail ignore ignore))
    later = for _ <- 1..3, do: pick(~w(ok ok ok ok ok fail fail ignore))
    %{kind: "worker", id: id("w"), starts: [first | later]}
  end

  defp id(prefix), do: "#{prefix}#{Process.put(:serial, Process.get(:serial) + 1)}"
end

defmodule Play do
  @reasons %{"normal" => :normal, "shutdown" => :shutdown, "crashed" => :boom}

  def scenario(number) do
    Journal.reset()
    root = Random.root()
    boot = observe(%{op: "boot"}, result(Tree.start_link(root)), root, flatten(root))
    %{number: number, root: root, steps: [boot | steps(root, flatten(root), Random.pick(6..16))]}
  end

  defp steps(root, nodes, left) do
    cond do
      !pid(root) ->
        []

      left == 0 ->
        [observe(%{op: "stop"}, result(:gen_server.stop(pid(root))), root, nodes)]

      true ->
        step = choose(nodes)
        nodes = if step.op == "startChild", do: Enum.uniq(nodes ++ [step.child]), else: nodes
        [observe(step, result(perform(step, root)), root, nodes) | steps(root, nodes, left - 1)]
    end
  end

  defp choose(nodes) do
    {workers, supervisors} = nodes |> Enum.filter(&pid/1) |> Enum.split_with(&(&1.kind == "worker"))
    parent = Random.pick(supervisors)
    ids = Enum.map(children(parent, nodes), &elem(&1, 0))
    manage = if parent.kind == "dynamic", do: ~w(startChild startChild), else: ~w(restartChild deleteChild)

    case Random.pick(~w(exit exit exit exit exit startChild terminateChild) ++ manage) do
      "exit" when workers != [] ->
        %{op: "exit", id: Random.pick(workers).id, reason: Random.pick(~w(crashed crashed crashed normal shutdown killed))}

      op when op in ~w(exit startChild) ->
        present = Enum.filter(nodes, &(&1.id in ids and &1.kind == "worker" and parent.kind == "static"))
        child = if present != [] and :rand.uniform(3) == 1, do: Random.pick(present), else: Random.child(parent, 0)
        %{op: "startChild", supervisor: parent.id, child: child}

      op ->
        %{op: op, supervisor: parent.id, id: Random.pick(ids ++ ids ++ ids ++ ["absent"])}
    end
  end

  defp perform(%{op: "exit", reason: reason} = step, _root) do
    target = pid(step)
    ref = Process.monitor(target)
    if reason == "killed", do: Process.exit(target, :kill), else: GenServer.cast(target, {:exit, @reasons[reason]})
    receive do: ({:DOWN, ^ref, _, _, _} -> :ok)
  end

  defp perform(step, root) do
    parent = pid(%{id: step.supervisor})

    case {root.kind, step.op} do
      {"dynamic", "startChild"} -> DynamicSupervisor.start_child(parent, Tree.spec(step.child))
      {"dynamic", "terminateChild"} -> DynamicSupervisor.terminate_child(parent, pid(step) || self())
      {_, "startChild"} -> :supervisor.start_child(parent, Tree.spec(step.child))
      {_, "terminateChild"} -> :supervisor.terminate_child(parent, step.id)
      {_, "restartChild"} -> :supervisor.restart_child(parent, step.id)
      {_, "deleteChild"} -> :supervisor.delete_child(parent, step.id)
    end
  end

  defp result(reply) when reply in [:ignore, {:ok, :undefined}], do: "ignored"
  defp result(:ok), do: "ok"
  defp result({:ok, _pid}), do: "ok"
  defp result({:error, {:already_started, _pid}}), do: "ALREADY_STARTED"
  defp result({:error, :running}), do: "ALREADY_STARTED"
  defp result({:error, code}) when code in ~w(already_present not_found max_children)a, do: String.upcase("#{code}")
  defp result({:error, _reason}), do: "START_FAILED"

  defp observe(step, result, root, nodes) do
    settle(nodes)
    events = Journal.drain()
    supervisors = Enum.filter(nodes, &(&1.kind != "worker" and pid(&1)))
    tree = Map.new(supervisors, &{&1.id, Enum.map(children(&1, nodes), fn {id, status} -> "#{status} #{id}" end)})
    Map.merge(step, %{result: result, events: if(root.kind == "dynamic", do: sort_stops(events), else: events), tree: tree})
  end

  # A DynamicSupervisor stops its children all at once, so their order means nothing.
  defp sort_stops(events) do
    {stops, starts} = Enum.split_with(events, &String.starts_with?(&1, "stop"))
    starts ++ Enum.sort(stops)
  end

  defp settle(nodes, quiet \\ 0)
  defp settle(_nodes, 3), do: :ok

  defp settle(nodes, quiet) do
    state = fn -> {Journal.size(), Enum.map(nodes, &pid/1)} end
    before = state.()
    Process.sleep(1)
    for node <- nodes, node.kind != "worker", do: wait_until_idle(pid(node))
    settle(nodes, if(state.() == before, do: quiet + 1, else: 0))
  end

  defp wait_until_idle(supervisor) do
    :sys.get_state(supervisor)
  catch
    :exit, _gone -> :ok
  end

  defp children(%{kind: "dynamic"} = parent, nodes) do
    pids = for {_, child, _, _} <- DynamicSupervisor.which_children(pid(parent)), do: child
    Enum.sort(for node <- nodes, pid(node) in pids, do: {node.id, "running"})
  end

  defp children(parent, _nodes) do
    for {id, child, _, _} <- Enum.reverse(:supervisor.which_children(pid(parent))),
        do: {id, if(is_pid(child), do: "running", else: "stopped")}
  end

  defp flatten(node), do: [node | Enum.flat_map(Map.get(node, :children, []), &flatten/1)]
  defp pid(%{id: id}), do: Process.whereis(String.to_atom(id))
end

defmodule Json do
  def encode(map) when is_map(map), do: "{#{Enum.map_join(map, ",", fn {k, v} -> ~s("#{k}":#{encode(v)}) end)}}"
  def encode(list) when is_list(list), do: "[#{Enum.map_join(list, ",", &encode/1)}]"
  def encode(scalar), do: inspect(scalar)
end

[seed, count] = Enum.map(System.argv(), &String.to_integer/1)
:logger.set_primary_config(:level, :none)
Process.flag(:trap_exit, true)

for number <- 1..count do
  :rand.seed(:exsss, {seed, number, 0})
  IO.puts(Json.encode(Play.scenario(number)))
end
