"""A few made-up rows in each layout, for users to copy."""

TEMPLATES = {
    "long": """\
id,age,sex,arm,follow_up_years,died,interval_end,cost,qaly
1,64,F,Treatment,2.0,0,1,5200,0.82
1,64,F,Treatment,2.0,0,2,1900,0.80
2,71,M,Control,1.4,1,1,800,0.61
2,71,M,Control,1.4,1,2,12400,0.15
""",
    "wide": """\
id,age,sex,arm,follow_up_years,died,cost_year_1,cost_year_2,qaly_year_1,qaly_year_2
1,64,F,Treatment,2.0,0,5200,1900,0.82,0.80
2,71,M,Control,1.4,1,800,12400,0.61,0.15
""",
    "billing": """\
id,age,sex,arm,follow_up_days,died,start_day,stop_day,cost
1,64,F,Treatment,730,0,0,30,5200
1,64,F,Treatment,730,0,400,402,1900
2,71,M,Control,511,1,90,90,800
2,71,M,Control,511,1,495,511,12400
""",
    "visits": """\
id,age,sex,arm,visit,utility,cost
1,64,F,Treatment,1,0.78,300
1,64,F,Treatment,2,0.83,5200
1,64,F,Treatment,3,0.81,1900
2,71,M,Control,1,0.66,450
2,71,M,Control,2,0.58,800
2,71,M,Control,3,-0.05,12400
""",
    "totals": """\
id,age,sex,arm,follow_up_years,died,total_cost,total_qaly
1,64,F,Treatment,2.0,0,7100,1.62
2,71,M,Control,1.4,1,13200,0.76
""",
    "patients": """\
id,age,sex,arm,follow_up_years,died
1,64,F,Treatment,2.0,0
2,71,M,Control,1.4,1
""",
    "costs": """\
id,interval_end,cost
1,1,5200
1,2,1900
2,1,800
2,2,12400
""",
}
